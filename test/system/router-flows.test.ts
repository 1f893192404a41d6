// The router sends a batch socket by socket, and joins datagrams of different flows into UDP GSO messages. Whatever
// the mixture, the far kernel must deliver each flow's datagrams whole, in order, and with their own markings.

import { removeHosts } from '@support/netns.ts';
import {
  checksumErrors,
  ping,
  removeScratch,
  scratchFile,
  startRouters,
  twoHosts,
  twoSites,
} from '@support/router.ts';
import { until } from '@support/wait.ts';
import fc from 'fast-check';
import { afterAll, test } from 'vitest';

const FLOWS = 64;
const PORT = 9000;
/** Fewer than the device's queue holds, even with their fragments. */
const WRITES = 400;

afterAll(() => [removeHosts(), removeScratch()]);

/** Each write is `[flow, length, segment size, traffic class]`. Its bytes count upward from its place in the list. */
const SEND = `import json, socket, sys
flows = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(${FLOWS})]
for n, flow in enumerate(flows):
    flow.bind(('', 20000 + n))
    flow.setsockopt(socket.IPPROTO_IP, 10, 0)  # IP_MTU_DISCOVER: fragment what is too long
for place, (flow, length, size, tos) in enumerate(json.load(open(sys.argv[1]))):
    flows[flow].setsockopt(socket.IPPROTO_UDP, 103, size)  # UDP_SEGMENT
    flows[flow].setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)
    flows[flow].sendto(bytes((place + at) % 251 for at in range(length)), ('10.2.0.1', ${PORT}))`;

const RECEIVE = `import socket
server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
server.setsockopt(socket.SOL_SOCKET, 33, 32 << 20)  # SO_RCVBUFFORCE
server.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
server.bind(('', ${PORT}))
while True:
    data, [(_, _, tos)], _, (_, port) = server.recvmsg(65535, 64)
    print(port - 20000, tos[0], data.hex(), flush=True)`;

/** The lines that the receiver should print for a write. */
function linesOf([flow, length, size, tos], place) {
  const bytes = Buffer.from(Array.from({ length }, (_, at) => (place + at) % 251));
  const step = size || length;
  return Array.from(
    { length: Math.ceil(length / step) },
    (_, index) => `${flow} ${tos} ${bytes.toString('hex', index * step, (index + 1) * step)}`,
  );
}

/** Sorting is stable, so each flow's lines stay in their order. */
const byFlow = (lines) => lines.toSorted((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10));

const often = (usual, rare) => fc.oneof({ weight: 12, arbitrary: usual }, rare);
/** A few sizes recur, so that neighbours in a socket's queue can often share a message, and nearly can. */
const shapes = often(
  fc.constantFrom(
    [200, 0],
    [200, 0],
    [199, 0],
    [1400, 0],
    [600, 200],
    [650, 200],
    [8000, 200],
    [4200, 1400],
    [398, 199],
  ),
  fc.tuple(fc.integer({ min: 1, max: 4000 }), fc.constant(0)),
);
const mixtures = fc.array(
  fc
    .tuple(
      often(fc.nat(FLOWS - 1), fc.constant(0)),
      shapes,
      often(fc.constant(0), fc.constantFrom(0x02, 0xb8)),
    )
    .map(([flow, shape, tos]) => [flow, ...shape, tos]),
  { minLength: WRITES, maxLength: WRITES },
);

async function startLab(settings, rest = {}) {
  const hosts = twoHosts({ offload: false });
  const routers = await startRouters(hosts, twoSites(settings, rest));
  const receiver = hosts.east.spawn(['/usr/bin/python3', '-c', RECEIVE]);
  await until(() => hosts.east.listens(PORT), 'the receiver');
  await ping(hosts.west, '10.2.0.1');
  // A veth has a queue for each core, so it could reorder the packets of a sender that moves between cores.
  hosts.west.sh(`taskset -cp $(awk '{ print $39 }' /proc/self/stat) ${routers.west.child.pid}`);
  const lines = () => receiver.stdout().split('\n').slice(0, -1);
  /** The router is stopped meanwhile, so that it finds all of the writes waiting. Gives what then arrives. */
  async function carry(writes, count) {
    const before = lines().length;
    routers.west.child.kill('SIGSTOP');
    const file = scratchFile('json', JSON.stringify(writes));
    const status = await hosts.west.spawn(['/usr/bin/python3', '-c', SEND, file]).exited;
    routers.west.child.kill('SIGCONT');
    if (status !== 0) throw new Error('the sender failed');
    await until(() => lines().length >= before + count, 'every datagram', 30_000);
    return lines().slice(before);
  }
  return { hosts, routers, carry };
}

test.concurrent.for([
  ['GUE with RCO', { planes: ['gue'], rco: true }],
  ['VXLAN-GPE over IPv6', { planes: ['vxlan-gpe'] }, { ipv6: true }],
])('interleaved flows keep their bytes, markings and order on %s', async ([, settings, rest], { expect }) => {
  const { hosts, routers, carry } = await startLab(settings, rest);
  for (const writes of fc.sample(mixtures, 3)) {
    const expected = writes.flatMap(linesOf);
    expect(byFlow(await carry(writes, expected.length))).toEqual(byFlow(expected));
  }
  expect(checksumErrors(hosts.east)).toBe(0);

  // Two flows in a row seldom share a socket, so without grouping this would take nearly a message for each.
  const messages = () => routers.west.metricBy('router_transfers_total', 'way')['socket-send'];
  const before = messages();
  const byTurns = Array.from({ length: WRITES }, (_, place) => [place % FLOWS, 64, 0, 0]);
  expect(byFlow(await carry(byTurns, WRITES))).toEqual(byFlow(byTurns.flatMap(linesOf)));
  expect(messages() - before).toBeLessThan(WRITES / 4);
});
