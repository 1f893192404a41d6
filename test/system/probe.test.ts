// What `probe` promises beyond naming the lab's faults: its safety, its files, and nodes of other kinds.

import { execFileSync } from 'node:child_process';
import { runCli } from '@support/cli.ts';
import { Host, removeHosts } from '@support/netns.ts';
import { startOpenVswitch } from '@support/open-vswitch.ts';
import { HEALTHY, OUTAGES, STRANDED, startCapture, startLab } from '@support/outage-lab/index.ts';
import { sh } from '@support/outage-lab/lab.ts';
import { AT_ONCE, probe, WITHOUT_CAPABILITIES } from '@support/probe.ts';
import { follow, recipesOf } from '@support/recipes.ts';
import { removeScratch, scratchFile, startRouters, twoHosts, twoSites } from '@support/router.ts';
import { LIMITS } from '@underpass/probe/limits';
import { afterAll, describe, expect, test, vi } from 'vitest';

vi.setConfig({ maxConcurrency: AT_ONCE });
afterAll(removeHosts);
afterAll(removeScratch);

const FLANNEL = { mode: 'routed', inner: 4, outer: 4, port: 'usual', offload: true } as const;
const named = (start: string) =>
  [...HEALTHY, ...OUTAGES, ...STRANDED].find(({ name }) => name.startsWith(start));
const labFor = (start = 'nothing is odd', layout = {}) => startLab(named(start), { ...FLANNEL, ...layout });

/** tshark's values of some fields, for each packet that the filter keeps. */
function fieldsOf(file: string, filter: string, ...fields: string[]): string[][] {
  const args = ['-n', '-r', file, '-d', 'udp.port==8472,vxlan', '-Y', filter, '-T', 'fields'];
  const text = execFileSync('tshark', [...args, ...fields.flatMap((field) => ['-e', field])], {
    stdio: 'pipe',
  });
  return String(text)
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split('\t'));
}

describe('safety', () => {
  const settings = (lab) =>
    sh(
      lab.a.host,
      `ip -d link | sed 's/_timer *[0-9.]*//g'; ip address; ip route show table all; ip neighbour show nud permanent
      bridge fdb show dev ${lab.tunnelDevice}; ethtool -k eth0; ethtool -k ${lab.tunnelDevice}; nft list ruleset
      grep -r . /proc/sys/net/ipv4/conf; ss -Hlntuw0`,
    );

  test.concurrent.each(['a link drops long packets', 'a security group lacks'])(
    'when %s, it keeps to its addresses and limits, and changes nothing',
    async (start) => {
      const lab = await labFor(start);
      const { a, b } = lab;
      const before = await settings(lab);
      const stop = await startCapture(a.host);
      const began = Date.now();
      const run = a.host.spawnCli(['probe', b.podAddress]);
      await run.exited;
      expect(Date.now() - began).toBeLessThan(LIMITS.seconds * 1000);
      const file = await stop();
      expect(await settings(lab)).toBe(before);

      const sent = fieldsOf(file, `ip && eth.dst == ${a.gatewayMac}`, 'frame.time_epoch', 'ip.src', 'ip.dst');
      const addresses = (column) => new Set(sent.flatMap((row) => row[column].split(',')));
      expect(addresses(1)).toEqual(new Set([a.address, a.pods.host(0)]));
      expect(addresses(2)).toEqual(new Set([b.address, b.podAddress]));
      expect(sent.length).toBeLessThanOrEqual(LIMITS.packets);
      const times = sent.map(([time]) => Number(time));
      const busiest = Math.max(
        ...times.map((from) => times.filter((at) => at >= from && at < from + 1).length),
      );
      expect(busiest).toBeLessThanOrEqual(LIMITS.packetsPerSecond);
    },
  );

  test.concurrent('--help states the limits', async () => {
    const { stdout } = await runCli(['probe', '--help']);
    expect(stdout).toMatch(/200 packets a second, and 1500 packets\sin all. It ends within 15 seconds/);
  });

  test.concurrent('bad input is refused by its cause', async () => {
    const host = new Host('alone');
    for (const [args, message] of [
      [['pod.test'], '"pod.test" is not an IPv4 or IPv6 address'],
      [['239.1.1.1'], 'not the IP address of one host'],
      [['fe80::1'], 'not the IP address of one host'],
      [['10.2.0.1', '--from', '10.1.0.1'], '10.1.0.1 is not an address of this node'],
      [['10.2.0.1', '--write', '/nowhere/file.pcap'], 'no such file or folder'],
    ]) {
      const run = host.spawnCli(['probe', ...args]);
      expect([await run.exited, run.stdout(), run.stderr()]).toEqual([
        2,
        '',
        expect.stringContaining(message),
      ]);
    }
  });
});

describe('with no capabilities', () => {
  const prefix = WITHOUT_CAPABILITIES;

  test.concurrent('it names the one that it lacks, reads the way out, and gives no all-clear', async () => {
    const { a, b } = await labFor();
    const report = await probe(a.host, [b.podAddress], { prefix });
    expect([report.verdict, report.status]).toEqual(['unknown', 2]);
    expect(report.notes[0]).toContain('CAP_NET_RAW');
    expect(report.node).toMatchObject({
      fdb: { entry: 'own', endpoints: [b.address] },
      tunnel: { device: { offloads: { 'tx-checksum-ip-generic': true } } },
      measured: { kernelTcp: { answered: 1 }, kernelUdp: { answered: 1 } },
    });
    const rawOnly = ['setpriv', '--bounding-set=-all,+net_raw'];
    expect((await probe(a.host, [b.podAddress], { prefix: rawOnly })).verdict).toBe('healthy');
  });

  test.concurrent('it still names a missing entry', async () => {
    const { a, b } = await labFor('a has no FDB entry');
    const report = await probe(a.host, [b.podAddress], { prefix });
    expect(report.findings).toMatchObject([{ cause: 'missing-entry', next: expect.stringContaining(b.mac) }]);
  });
});

describe('--write', () => {
  test.concurrent('keeps a file that diagnose reads beside a capture from the other end', async () => {
    const { a, b } = await labFor('a firewall drops the tunnel on its way back');
    const [own, stop] = [scratchFile('pcap'), await startCapture(b.host)];
    const report = await probe(a.host, [b.podAddress, '--write', own]);
    const far = await stop();
    expect(report.causes).toEqual(['unanswered']);
    const [first] = report.findings[0].evidence[0].packets;
    expect(fieldsOf(own, `frame.number == ${first}`, 'vxlan.vni', 'icmp.type')).toEqual([
      [String(a.vni), '8'],
    ]);
    const { findings } = JSON.parse((await runCli(['diagnose', '--json', own, far])).stdout);
    expect(findings).toMatchObject([{ cause: 'tunnel-blocked', place: { from: b.address } }]);
  });

  test.concurrent("holds the run's own packets and nobody else's, and diagnose finds them healthy too", async () => {
    const lab = await labFor();
    const { a, b } = lab;
    const file = scratchFile('pcap');
    a.host.spawn(['ping', '-q', '-i', '0.01', '-p', 'c0ffee', b.podAddress]);
    expect((await probe(a.host, [b.podAddress, '--write', file])).verdict).toBe('healthy');
    expect(fieldsOf(file, 'frame contains c0:ff:ee:c0:ff:ee', 'frame.number')).toEqual([]);
    expect(
      new Set(fieldsOf(file, `vxlan && ip.dst == ${b.address}`, 'udp.srcport').flat()).size,
    ).toBeGreaterThan(63);
    expect(JSON.parse((await runCli(['diagnose', '--json', file])).stdout).verdict).toBe('healthy');
  });
});

describe('a target', () => {
  test.concurrent.each([
    [
      'answers only ping, and limits its rate',
      'meta l4proto { tcp, udp } drop; limit rate over 20/second drop',
    ],
    ['limits its rate of SYNs', 'meta l4proto tcp limit rate over 25/second burst 20 packets drop'],
    ['admits only one common port', 'tcp dport 443 accept; meta l4proto { tcp, udp, icmp } drop'],
    ['rejects every port with ICMP', 'meta l4proto { tcp, udp } reject with icmpx admin-prohibited'],
  ])('that %s is no outage, and no loss', async (_what, rules) => {
    const lab = await labFor();
    await lab.filter(lab.b.pod, 'input', rules);
    const report = await probe(lab.a.host, [lab.b.podAddress]);
    expect([report.verdict, report.findings]).toEqual(['healthy', []]);
  });

  test.concurrent('that ignores ping has its MTU found to the byte by TCP, on an open port too', async () => {
    const lab = await labFor('a link drops long packets');
    await lab.filter(lab.b.pod, 'input', 'tcp dport 8080 accept; meta l4proto { tcp, udp, icmp } drop');
    const report = await probe(lab.a.host, [lab.b.podAddress, '--tcp-port', '8080']);
    expect(report.findings).toMatchObject([{ cause: 'mtu', mtu: 1437 }]);
  });

  test.concurrent('that is absent is told from a broken tunnel', async () => {
    const { a, b } = await labFor();
    const report = await probe(a.host, [b.pods.host(250)]);
    expect(report.findings).toMatchObject([{ cause: 'unanswered', place: { at: 'beyond' } }]);
  });

  test.concurrent('behind no tunnel is said to be so', async () => {
    const { a, b } = await labFor('nothing is odd', { mode: 'bridged' });
    for (const target of [b.address, a.podAddress, a.address]) {
      const report = await probe(a.host, [target]);
      expect([report.verdict, report.status, report.findings]).toEqual(['unknown', 2, []]);
      expect(report.summary).toContain(`${target} is not behind a tunnel`);
    }
  });
});

describe('on the node', () => {
  test.concurrent('an MTU that leaves no room for the header is named, with the value to set', async () => {
    const { a, b, tunnelDevice } = await labFor();
    await sh(a.host, 'ip link set eth0 mtu 1480');
    const { findings } = await probe(a.host, [b.podAddress]);
    expect(findings).toMatchObject([
      { cause: 'mtu', mtu: 1480, next: expect.stringContaining(`${tunnelDevice} mtu 1430`) },
    ]);
  });

  test.concurrent('its capture filter fits where the kernel allows a socket little memory', async () => {
    const { a, b } = await labFor('nothing is odd', { mode: 'bridged', inner: 6, outer: 6 });
    // Only since Linux 6.9 has each namespace this setting. Before that, its default was small too.
    await sh(a.host, 'limit=/proc/sys/net/core/optmem_max; [ ! -w $limit ] || echo 12000 > $limit');
    expect((await probe(a.host, [b.podAddress])).verdict).toBe('healthy');
  });

  test.concurrent('the ethtool command that it gives cures the offload fault', async () => {
    const { a, b, tunnelDevice } = await labFor("a's NIC does not finish");
    const [{ steps }] = (await probe(a.host, [b.podAddress])).findings;
    expect(steps[0].command).toBe(`ethtool -K ${tunnelDevice} tx-checksum-ip-generic off`);
    await sh(a.host, steps[0].command);
    expect((await probe(a.host, [b.podAddress])).verdict).toBe('healthy');
  });

  test.concurrent.each([4, 6])(
    'a stale IPv%i neighbour is found with a quiet peer, and its command cures it',
    async (inner) => {
      const { a, b } = await labFor("b's tunnel device has had a new MAC", { inner });
      const [{ cause, summary, steps }] = (await probe(a.host, [b.podAddress])).findings;
      expect([cause, summary]).toEqual(['stale-mac', expect.stringContaining(b.mac)]);
      await sh(a.host, `${steps[0].command}; ping -c 1 -i 0.2 -w 20 ${b.podAddress}`);
    },
  );

  test.concurrent("the far end's port is found with a quiet peer", async () => {
    const { a, b } = await labFor('the ends use different ports, and send no ICMP');
    const { findings } = await probe(a.host, [b.podAddress]);
    expect(findings).toMatchObject([
      { cause: 'port-mismatch', next: expect.stringContaining(`dstport ${b.port}`) },
    ]);
  });

  test.concurrent("its own firewall is suspected when answers get no further than the node's NIC", async () => {
    const lab = await labFor();
    await lab.filter(lab.a.host, 'input', `${lab.tunnelled} drop`);
    const { findings } = await probe(lab.a.host, [lab.b.podAddress]);
    expect(findings).toMatchObject([{ cause: 'unanswered', place: { to: lab.a.address, at: 'receiver' } }]);
  });

  test.concurrent('a dead gateway, a missing underlay route and a tunnel device that is down are named', async () => {
    const { a, b, tunnelDevice } = await labFor();
    const summary = async () => (await probe(a.host, [b.podAddress])).findings[0].summary;
    await sh(a.host, `ip route replace default via ${a.network.host(251)}`);
    expect(await summary()).toContain(
      `neighbour entry for the gateway ${a.network.host(251)} on eth0 has failed`,
    );
    await sh(a.host, 'ip route delete default');
    expect(await summary()).toContain(`no route to the endpoint ${b.address}`);
    await sh(a.host, `ip link set ${tunnelDevice} down`);
    expect(await summary()).toContain(`${tunnelDevice} is down`);
  });
});

describe('where no table names the endpoint', () => {
  const expectLearnt = (report, { address, instance, plane }) => {
    expect([report.verdict, report.findings]).toEqual(['healthy', []]);
    expect(report.node).toMatchObject({
      endpoint: { address, learntFrom: 'packets' },
      tunnel: { instance, plane },
    });
    expect(report.notes.join()).toContain('could not be read');
  };

  test.concurrent('it is learnt from the packets of an external-mode device, also if they are redirected there', async () => {
    const { a, b, tunnelDevice } = await labFor();
    const route = (device) => `
      ip neighbour replace ${b.pods.host(0)} lladdr ${b.mac} dev ${device}
      ip route replace ${b.pods.prefix} encap ip id ${a.vni} dst ${b.address} via ${b.pods.host(0)} dev ${device} onlink`;
    await sh(
      a.host,
      `ip link delete ${tunnelDevice}
      ip link add external0 address ${a.mac} mtu 1450 up type vxlan external dstport ${a.port}
      ${route('external0')}`,
    );
    const learnt = { address: b.address, instance: a.vni, plane: 'vxlan' };
    expectLearnt(await probe(a.host, [b.podAddress]), learnt);

    // As Cilium's eBPF program does, this takes packets from a veth and hands them to the tunnel device.
    await sh(
      a.host,
      `ip link add host0 address ${a.mac} mtu 1450 up type veth peer net0; ip link set net0 up; ${route('host0')}
      nft 'table netdev steer { chain out { type filter hook egress device host0 priority 0; ip daddr ${b.pods.prefix} fwd to external0; }; }'`,
    );
    const report = await probe(a.host, [b.podAddress]);
    expectLearnt(report, learnt);
    expect(report.node).toMatchObject({
      route: { device: { name: 'host0' } },
      tunnel: { device: { name: 'external0' } },
    });
  });

  test.concurrent("it is learnt from Open vSwitch's packets, and from those of our router's TAP device", async () => {
    const hosts = twoHosts({ offload: false });
    const recipe = recipesOf('docs/reference/peers.md', 'Open vSwitch').find(({ title }) =>
      title.startsWith('Geneve'),
    );
    await follow(recipe, hosts, startOpenVswitch(hosts.east));
    const learnt = { instance: 42, plane: 'geneve' };
    expectLearnt(await probe(hosts.east, ['10.1.0.1']), { ...learnt, address: '192.0.2.1' });
    expectLearnt(await probe(hosts.west, ['10.2.0.1']), { ...learnt, address: '192.0.2.2' });
  });

  test.concurrent('an encrypted tunnel is tested from inside, and the report says what stayed hidden', async () => {
    const hosts = twoHosts();
    await startRouters(hosts, twoSites({ planes: ['gue'], gue: { transformKey: '0f'.repeat(16) } }));
    const report = await probe(hosts.west, ['10.2.0.1']);
    expect([report.verdict, report.node.endpoint]).toEqual(['healthy', undefined]);
    expect(report.notes.join()).toContain('The endpoint is unknown');
  });
});
