// `probe` on devices that a host's kernel often lacks. It runs inside the guest, toward a namespace of the guest.

import { basename, dirname } from 'node:path';
import { Host, removeHosts } from '@support/netns.ts';
import { ROOT } from '@support/paths.ts';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { bootGuest } from './guest.ts';

const PATIENCE_MS = 900_000;
/** The guest's console takes lines of up to 4,096 bytes, so each part is sent by itself. */
const NETWORK = [
  `ip link set lo up; ip netns add far; ip -n far link set lo up
  for n in 1 2; do
    ip link add under$n up type veth peer under$n netns far; ip -n far link set under$n up
    ip address add 198.18.$n.1/24 dev under$n; ip -n far address add 198.18.$n.2/24 dev under$n
  done
  ip address add 2001:db8::1/64 dev under1; ip -n far address add 2001:db8::2/64 dev under1 nodad
  ip -n far link set under2 mtu 1400`,

  `geneve() {
    ip link add geneve$1 up mtu $2 type geneve id $1 remote $3
    ip -n far link add geneve$1 up mtu $2 type geneve id $5 remote $4
    ip address add 10.$1.0.1/24 dev geneve$1; ip -n far address add 10.$1.0.2/24 dev geneve$1
  }
  geneve 1 1450 198.18.1.2 198.18.1.1 1
  geneve 2 1430 2001:db8::2 2001:db8::1 2
  geneve 3 1450 198.18.2.2 198.18.2.1 3
  geneve 4 1450 198.18.1.2 198.18.1.1 44
  ip address add fd00:2::1/64 dev geneve2; ip -n far address add fd00:2::2/64 dev geneve2 nodad`,

  `ip link add external0 up mtu 1450 type geneve external dstport 6082
  ip -n far link add geneve5 address 02:00:00:00:00:05 up mtu 1450 type geneve id 5 remote 198.18.1.1 dstport 6082
  ip link set external0 address 02:00:00:00:00:01
  ip address add 10.5.0.1/32 dev external0; ip -n far address add 10.5.0.2/24 dev geneve5
  ip route add 10.5.0.0/24 encap ip id 5 dst 198.18.1.2 dev external0
  ip neighbour add 10.5.0.2 lladdr 02:00:00:00:00:05 dev external0
  ip -n far neighbour add 10.5.0.1 lladdr 02:00:00:00:00:01 dev geneve5`,

  `ip link add bridge0 up type bridge
  ip link add vxlan6 up mtu 1450 master bridge0 type vxlan id 6 remote 198.18.1.2 dstport 4789
  ip -n far link add vxlan6 up mtu 1450 type vxlan id 6 remote 198.18.1.1 dstport 4789
  ip link add vlan60 link bridge0 up type vlan id 60; ip -n far link add vlan60 link vxlan6 up type vlan id 60
  ip link set vlan60 mtu 1446; ip -n far link set vlan60 mtu 1446
  ip address add 10.6.0.1/24 dev vlan60; ip -n far address add 10.6.0.2/24 dev vlan60`,
];
const TARGETS = ['10.1.0.2', 'fd00:2::2', '10.3.0.2', '10.4.0.2', '10.5.0.2', '10.6.0.2'];

/** Under emulation, loading the program would use up a run's time, so the library is called and given longer. */
const SCRIPT = `
  import { probe } from '/project/packages/probe/dist/index.js';
  for (const target of ${JSON.stringify(TARGETS)}) {
    const { report } = await probe(target, { startedAt: performance.now() + 120000 });
    console.log(JSON.stringify(report));
  }`;

let reports: Record<string, object>;

beforeAll(async () => {
  const host = new Host('guest');
  host.sh('ip tuntap add tap0 mode tap');
  const guest = await bootGuest(host, 'tap0', { project: ROOT, node: dirname(process.execPath) });
  for (const part of NETWORK) await guest.sh(part, PATIENCE_MS);
  const output = await guest.sh(
    `for tag in project node; do mkdir /$tag; mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 $tag /$tag; done
    /node/${basename(process.execPath)} --input-type=module <<'END'\n${SCRIPT}\nEND\n`,
    PATIENCE_MS,
  );
  const lines = output.match(/^\{.*/gm).map((line) => JSON.parse(line));
  reports = Object.fromEntries(lines.map((report) => [report.node.target, report]));
}, 2 * PATIENCE_MS);
afterAll(removeHosts);

test.each([
  ['10.1.0.2', { name: 'geneve1', instance: 1, address: '198.18.1.2', overhead: 50, learntFrom: 'tables' }],
  ['fd00:2::2', { name: 'geneve2', instance: 2, address: '2001:db8::2', overhead: 70, learntFrom: 'tables' }],
  [
    '10.5.0.2',
    { name: 'external0', instance: 5, address: '198.18.1.2', overhead: 50, learntFrom: 'packets' },
  ],
])('a Geneve tunnel to %s is read and found healthy', (target, { name, instance, ...endpoint }) => {
  expect(reports[target]).toMatchObject({
    verdict: 'healthy',
    tunnels: [{ plane: 'geneve' }],
    node: {
      tunnel: { device: { name }, plane: 'geneve', instance },
      endpoint,
      measured: { endpointAnswers: true, size: { passed: 1500 - endpoint.overhead } },
    },
  });
  const { flows } = reports[target].node.measured.spread;
  expect(new Set(flows.map(({ sourcePort }) => sourcePort)).size).toBeGreaterThanOrEqual(64);
});

test("a narrow link under Geneve is measured to the byte, which is a veth's MTU and a VLAN tag", () => {
  expect(reports['10.3.0.2'].findings).toMatchObject([{ cause: 'mtu', mtu: 1404, overlayMtu: 1354 }]);
});

test('a Geneve peer with another VNI is silent inside the tunnel, and answers outside it', () => {
  expect(reports['10.4.0.2']).toMatchObject({
    findings: [{ cause: 'unanswered', next: expect.stringContaining('VNI 4') }],
    node: {
      neighbour: { state: expect.stringMatching(/failed|incomplete/) },
      measured: { endpointAnswers: true },
    },
  });
});

test('a VLAN device is followed to its bridge and its tunnel', () => {
  expect(reports['10.6.0.2']).toMatchObject({
    verdict: 'healthy',
    node: { bridge: { port: 'vxlan6' }, endpoint: { address: '198.18.1.2', overhead: 54 } },
  });
});
