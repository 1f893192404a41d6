// What a router puts on the wire, and what it makes of what it finds there.

import { execFileSync } from 'node:child_process';
import { toHex } from '@support/bytes.ts';
import { connect, Host, removeHosts } from '@support/netns.ts';
import { ethernet, ipv4, udp } from '@support/packets.ts';
import {
  addressesFor,
  checksumErrors,
  echoBulk,
  listenOnUdp,
  ping,
  removeScratch,
  scratchFile,
  sendUdp,
  serveEcho,
  startRouter,
  startRouters,
  twoHosts,
  twoSites,
} from '@support/router.ts';
import { until } from '@support/wait.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

const PATIENT = { timeout: 30_000 };

afterEach(removeHosts);
afterAll(removeScratch);

test.each([
  [true, 0, 0.15],
  [false, 1, 1.2],
])(
  'with rco %s, large packets cross the kernel boundary whole, and the routers sum %d to %d of the bytes',
  async (rco, least, most) => {
    const length = 40_000_000;
    const hosts = twoHosts();
    const [routers] = await Promise.all([
      startRouters(hosts, twoSites({ planes: ['gue'], rco })),
      serveEcho(hosts.east),
    ]);
    await echoBulk(hosts.west, '10.2.0.1', length);

    for (const router of Object.values(routers)) {
      const summed = router.metricBy('checksum_bytes_total', 'party');
      for (const party of ['sender_host', 'receiver_host']) {
        expect(summed[party] / length).toBeGreaterThan(least);
        expect(summed[party] / length).toBeLessThan(most);
      }
      const transfers = Object.values(router.metricBy('router_transfers_total', 'way'));
      expect(Math.max(...transfers)).toBeLessThan(length / 1500 / 2);
      expect(router.metric('merged_segments_total')).toBeGreaterThan(length / 1500 / 2);
    }
  },
);

test('tshark finds the outer headers as the inner ones require, and every checksum right', async () => {
  const hosts = twoHosts({ offload: false });
  await Promise.all([startRouters(hosts, twoSites({ planes: ['geneve'] })), serveEcho(hosts.east)]);
  const file = scratchFile('pcap');
  const capture = hosts.east.spawn([
    'sh',
    '-c',
    `exec tcpdump -i eth0 -c 100 -w - udp and src 192.0.2.1 > ${file}`,
  ]);
  await until(() => capture.stderr().includes('listening'), 'tcpdump');
  await ping(hosts.west, '10.2.0.1', '-Q 0xba -t 9');
  await echoBulk(hosts.west, '10.2.0.1', 500_000);
  await capture.exited;

  const checks = ['ip', 'udp', 'tcp'].flatMap((layer) => ['-o', `${layer}.check_checksum:TRUE`]);
  const fields = ['ip.dsfield', 'ip.ttl', 'ip.flags.df', 'udp.checksum.status', 'tcp.checksum.status'];
  const args = ['-r', file, ...checks, '-T', 'fields', ...fields.flatMap((field) => ['-e', field])];
  const lines = execFileSync('tshark', args, { encoding: 'utf8', stdio: 'pipe' }).trim().split('\n');
  expect(new Set(lines)).toEqual(new Set(['0xba,0xba\t9,9\t1,1\t1\t', '0x00,0x00\t64,64\t1,1\t1\t1']));
});

test('it delivers only what is for its own EIDs and instance, and counts the rest by reason', async () => {
  const { west, east } = twoHosts();
  const router = await startRouter(east, twoSites({ planes: ['lisp', 'vxlan'], instance: 5 }), 'east');
  east.sh(`${addressesFor(2)}; ip address add 10.3.0.1/32 dev lo`);
  const received = await listenOnUdp(east, 2000);
  const inner = (text, options = {}, checksum = 'good') =>
    ipv4(udp({ payload: Buffer.from(text), checksum }), options);

  sendUdp(west, '192.0.2.2', 4789, [`0800000000000500${toHex(ethernet(inner('a frame')))}`]);
  sendUdp(west, '192.0.2.2', 4341, [
    `0800000000000600${toHex(inner('another instance'))}`,
    `0800000000000500${toHex(inner('another site', { destination: '0a030001' }))}`,
    `0c00000100000500${toHex(inner('another plane'))}`,
    `0800000000000500${toHex(inner('cut short')).slice(0, -4)}`,
    '',
    `0800000000000500${toHex(inner('corrupt', {}, 0x1234))}`,
    `0800000000000500${toHex(inner('ours'))}`,
  ]);
  await expect.poll(received, PATIENT).toBe('ours');
  await expect.poll(router.faults, PATIENT).toEqual({
    'wrong-instance': 1,
    'wrong-eid': 1,
    'plane-not-offered': 1,
    'malformed-inner': 1,
    'malformed-tunnel': 1,
    'unknown-payload': 1,
  });
  expect(checksumErrors(east)).toBe(1);
  expect(router.stderr()).toContain('which need --tap');
});

test('datagrams that GRO has joined stay whole when each needs an IP header rebuilt', async () => {
  const { west, east } = twoHosts();
  const router = await startRouter(
    east,
    twoSites({ planes: ['gue'] }, { east: { eids: ['192.0.2.2/32'] } }),
    'east',
  );
  east.sh('echo 0 | tee /proc/sys/net/ipv4/conf/*/rp_filter');
  const received = await listenOnUdp(east, 2000);
  const ends = { source: 'c0000201', destination: 'c0000202' };
  const texts = ['a', 'b', 'c'].map((letter) => letter.repeat(40));
  const datagrams = texts.map(
    (text) => `00110000${toHex(ipv4(udp({ payload: Buffer.from(text) }), ends).subarray(20))}`,
  );
  const udpSegment = [17, 103, datagrams[0].length / 2];

  sendUdp(west, '192.0.2.2', 6080, [datagrams.join('')], [udpSegment]);
  await expect.poll(received, PATIENT).toBe(texts.join(''));
  expect(router.metricBy('router_transfers_total', 'way')['socket-receive']).toBe(1);
});

test('over IPv6 it takes a zero checksum only from its zeroChecksumPeers', async () => {
  const hosts = twoHosts({ offload: false });
  const trusting = (n) => ({ zeroChecksumPeers: [`2001:db8:ffff::${n}`] });
  await startRouters(
    hosts,
    twoSites({ planes: ['gue1'] }, { ipv6: true, west: trusting(2), east: trusting(1) }),
  );
  await ping(hosts.west, '10.2.0.1');

  const received = await listenOnUdp(hosts.east, 2000);
  const noChecksum = [17, 101, 1];
  const send = (text, options) =>
    sendUdp(
      hosts.west,
      '2001:db8:ffff::2',
      6080,
      [toHex(ipv4(udp({ payload: Buffer.from(text) })))],
      options,
    );
  send('peer,', [noChecksum]);
  await expect.poll(received, PATIENT).toBe('peer,');
  hosts.west.sh(
    'ip address add 2001:db8:ffff::9/64 dev eth0; ip route add 2001:db8:ffff::2 dev eth0 src 2001:db8:ffff::9',
  );
  send('stranger without,', [noChecksum]);
  send('stranger with', []);
  await expect.poll(received, PATIENT).toBe('peer,stranger with');
});

test('it refuses RCO under a zero outer checksum, which would pass damage off as good', async () => {
  const { west, east } = twoHosts({ offload: false });
  const router = await startRouter(east, twoSites({ planes: ['gue'], rco: true }), 'east');
  east.sh(addressesFor(2));
  const received = await listenOnUdp(east, 2000);
  const withRco = (text) =>
    `02040001800000000014001a${toHex(ipv4(udp({ payload: Buffer.from(text), checksum: 'seed' })))}`;
  const noChecksum = [1, 11, 1];
  sendUdp(west, '192.0.2.2', 6080, [withRco('unchecked')], [noChecksum]);
  await expect.poll(router.faults, PATIENT).toEqual({ 'zero-checksum': 1 });
  sendUdp(west, '192.0.2.2', 6080, [withRco('checked')]);
  await expect.poll(received, PATIENT).toBe('checked');
});

test('over IPv6 it takes plain LISP with a zero checksum from anyone, and counts LISP-GPE', async () => {
  const { west, east } = twoHosts({ offload: false });
  const router = await startRouter(east, twoSites({ planes: ['lisp-gpe', 'lisp'] }, { ipv6: true }), 'east');
  east.sh(addressesFor(2));
  const received = await listenOnUdp(east, 2000);
  const inner = (text) => toHex(ipv4(udp({ payload: Buffer.from(text) })));
  const datagrams = [`0400000100000000${inner('gpe')}`, `0000000000000000${inner('plain')}`];
  sendUdp(west, '2001:db8:ffff::2', 4341, datagrams, [[17, 101, 1]]);
  await expect.poll(received, PATIENT).toBe('plain');
  expect(router.faults()).toEqual({ 'zero-checksum': 1 });
});

test('no ICMP error ends it, or costs a packet to another peer', async () => {
  const { west, east } = twoHosts();
  east.sh('ip address add 2001:db8:ffff::3/64 dev eth0; sysctl -qw net.ipv6.icmp.ratelimit=0');
  const topology = twoSites({ planes: ['vxlan'] }, { ipv6: true });
  topology.sites.dead = { eids: ['10.3.0.0/16'], rlocs: ['2001:db8:ffff::3'], planes: ['vxlan'] };
  topology.sites.west.zeroChecksumPeers = ['2001:db8:ffff::3'];
  const routers = await startRouters({ west, east }, topology);
  await ping(west, '10.2.0.1');
  west.sh(`/usr/bin/python3 -c "
import socket, struct
raw = socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_UDP)
raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_CHECKSUM, 6)
raw.sendto(struct.pack('!4H', 4789, 4789, 8, 0), ('2001:db8:ffff::3', 0))"`);
  // Flows to the dead peer earn errors on every sending socket.
  west.sh('ip link set underpass0 txqueuelen 10000');
  const replies = () => JSON.parse(west.sh('nstat -aszj IcmpInEchoReps')).kernel.IcmpInEchoReps;
  const before = replies();
  west.spawn(['bash', '-c', 'for n in {1..3000}; do echo > /dev/udp/10.3.0.1/9; done']);
  await west.run('ping -c 100 -i 0.005 -q 10.2.0.1');
  await expect.poll(replies, PATIENT).toBeGreaterThanOrEqual(before + 100);
  expect(routers.west.faults()).toEqual({});
});

test('what a queue on the host drops is counted', async () => {
  const hosts = twoHosts();
  const { west, east } = await startRouters(hosts, twoSites({ planes: ['gue'] }), ['--no-offload']);
  await ping(hosts.west, '10.2.0.1');
  const delivered = () => east.metricBy('decapsulated_packets_total', 'plane').gue;
  const before = delivered();
  const received = await listenOnUdp(hosts.east, 2000);
  hosts.west.sh('tc qdisc add dev eth0 root tbf rate 1mbit burst 10k limit 20k');
  sendUdp(hosts.west, '10.2.0.1', 2000, Array(50).fill('61'.repeat(1000)));
  await expect.poll(() => west.drops()['queue-full'] + delivered() - before, PATIENT).toBe(50);
  await expect.poll(received, PATIENT).not.toBe('');
});

/** West and east on either side of a third host, whose link to east is the narrower. */
function acrossNarrowHop(plane: string, ipv6: boolean, mtu: number) {
  const [west, middle, east] = ['west', 'middle', 'east'].map((name) => new Host(name));
  const end = (host, net, n, device) => ({
    host,
    device,
    addresses: [`198.18.${net}.${n}/24`, `2001:db8:f${net}::${n}/64`, `fe80::${n}/64`],
  });
  connect(end(west, 1, 1, 'eth0'), end(middle, 1, 9, 'west'), { offload: false });
  connect(end(east, 2, 1, 'eth0'), end(middle, 2, 9, 'east'), { offload: false, mtu });
  middle.sh('echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding');
  west.sh('ip route add default via 198.18.1.9; ip route add default via 2001:db8:f1::9');
  east.sh('ip route add default via 198.18.2.9; ip route add default via 2001:db8:f2::9');
  const at = (net) => ({ rlocs: [ipv6 ? `2001:db8:f${net}::1` : `198.18.${net}.1`] });
  return { west, east, topology: twoSites({ planes: [plane] }, { west: at(1), east: at(2) }) };
}

test('when its own link narrows, the first packet that is too big earns an error, and IPv6 is still carried', async () => {
  const hosts = twoHosts({ offload: false });
  const [{ west }] = await Promise.all([
    startRouters(hosts, twoSites({ planes: ['gue'] })),
    serveEcho(hosts.east),
  ]);
  await ping(hosts.west, '10.2.0.1');
  for (const host of Object.values(hosts)) host.sh('ip link set eth0 mtu 1300');
  expect((await hosts.west.run('ping -c 1 -W 20 -M do -s 1400 10.2.0.1')).stdout).toContain('(mtu = 1268)');
  await echoBulk(hosts.west, '2001:db8:2::1', 500_000);
  expect(west.stderr()).toContain("is 1300, and gue needs 1312 to carry IPv6's 1280 bytes; outer packets");
});

test.each([
  { plane: 'gue', ipv6: false, innerMtu: 1368 },
  { plane: 'lisp', ipv6: true, innerMtu: 1344 },
  { plane: 'nvgre', ipv6: false, innerMtu: 1358 },
  { plane: 'nvgre', ipv6: true, innerMtu: 1338 },
])('path MTU discovery finds a narrow hop in the underlay of $plane', async ({ plane, ipv6, innerMtu }) => {
  const { west, east, topology } = acrossNarrowHop(plane, ipv6, 1400);
  // East's own MSS would otherwise keep west's segments small.
  await Promise.all([startRouters({ west, east }, topology, ['--mtu', '1440']), serveEcho(east)]);

  await ping(west, '10.2.0.1');
  expect((await west.run('ping -c 1 -W 20 -M do -s 1400 10.2.0.1')).stdout).toContain(`(mtu = ${innerMtu})`);
  for (const address of ['10.2.0.1', '2001:db8:2::1']) {
    await echoBulk(west, address, 1_000_000);
    expect(west.sh(`ip route get ${address}`)).toContain(`mtu ${innerMtu}`);
  }
  await ping(west, '10.2.0.1', `-M do -s ${innerMtu - 28}`);
  await ping(west, '10.2.0.1', '-M dont -s 4000');
});
