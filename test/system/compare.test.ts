// `underpass compare` on captures of Linux itself: west, a router with faults made by nftables, and east.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jsonLines, newFolder } from '@support/capture-tools.ts';
import { runCli } from '@support/cli.ts';
import { connect, Host, removeHosts } from '@support/netns.ts';
import { afterEach, expect, test, vi } from 'vitest';

const EAST = '10.2.0.1';
const FROM_WEST = 'not arp and ip and not dst host 10.1.0.1 and not dst host 10.2.0.254';
const PATIENTLY = { timeout: 30_000, interval: 20 };

afterEach(removeHosts);

/** `rules` go in the router's forward chain. Without `offload`, the link to east carries frames as a wire does. */
function network({ rules = '', nat = '', offload = false } = {}) {
  const [west, router, east] = ['cmp-west', 'cmp-router', 'cmp-east'].map((label) => new Host(label));
  connect({ host: west, addresses: ['10.1.0.1/24'] }, { host: router, addresses: ['10.1.0.254/24'] });
  connect(
    { host: router, device: 'eth1', addresses: ['10.2.0.254/24'] },
    { host: east, addresses: [`${EAST}/24`] },
    { offload },
  );
  west.sh('ip route add default via 10.1.0.254');
  east.sh('ip route add default via 10.2.0.254');
  router.sh(`echo 1 > /proc/sys/net/ipv4/ip_forward
    nft -f - <<'END'
table ip faults {
  chain forward { type filter hook forward priority 0; ${rules}
  }
  ${nat && `chain nat { type nat hook postrouting priority 100; ${nat}\n}`}
}
END`);
  return { west, router, east };
}

function tunnel({ west, east }) {
  for (const [host, n, remote] of [
    [west, 1, EAST],
    [east, 2, '10.1.0.1'],
  ]) {
    host.sh(`ip link add vx0 type vxlan id 7 remote ${remote} dstport 4789 udpcsum
      echo 1 > /proc/sys/net/ipv6/conf/vx0/disable_ipv6
      ip link set vx0 address 02:00:00:00:00:0${n} up
      ip address add 10.9.0.${n}/24 dev vx0
      ip neighbour add 10.9.0.${3 - n} lladdr 02:00:00:00:00:0${3 - n} dev vx0`);
  }
}

const python = (host, code) => host.run(`python3 -S - <<'END'\nimport os, socket, time\n${code}\nEND`);

/** `sizes` are those of the IP packets. Each payload starts with its number, from 1, in two bytes. */
const sendDatagrams = (host, sizes, { to = EAST, options = '' } = {}) =>
  python(
    host,
    `s = socket.socket(type=socket.SOCK_DGRAM)
${options}
for n, size in enumerate(${JSON.stringify(sizes)}):
    s.sendto((n + 1).to_bytes(2, 'big') + os.urandom(size - 30), ('${to}', 7000))
    time.sleep(0.001)`,
  );

async function transfer({ west, east }, to = EAST) {
  const sink = east.spawn(['socat', '-u', 'TCP-LISTEN:7000', '/dev/null']);
  await vi.waitFor(() => expect(east.listens(7000)).toBe(true), PATIENTLY);
  await west.run(`head -c 600000 /dev/urandom | socat -u -b 65536 - TCP:${to}:7000`);
  expect(await sink.exited).toBe(0);
}

/** Captures at both ends during `traffic`. A last datagram, to port 9, shows when each capture has it all. */
async function capture(hosts, traffic, { devices = ['eth0', 'eth0'], filter = FROM_WEST, to = EAST } = {}) {
  const folder = newFolder();
  const ends = [hosts.west, hosts.east].map((host, place) => {
    const path = join(folder, `${place}.pcap`);
    const options = ['-Z', 'root', '-U', '--immediate-mode', '-B', '65536', '-s', '66000'];
    return { path, run: host.spawn(['tcpdump', ...options, '-i', devices[place], '-w', path, filter]) };
  });
  for (const { run } of ends) await vi.waitFor(() => expect(run.stderr()).toContain('listening'), PATIENTLY);
  await traffic();
  hosts.router.sh('nft flush chain ip faults forward');
  hosts.west.sh(`echo -n the-end-of-it > /dev/udp/${to}/9`);
  for (const { path, run } of ends) {
    await vi.waitFor(() => expect(readFileSync(path).includes('the-end-of-it')).toBe(true), PATIENTLY);
    await run.stop();
    expect(run.stderr()).toContain('\n0 packets dropped by kernel');
  }
  const paths = ends.map(({ path }) => path);
  const { status, stdout, stderr } = await runCli(['compare', ...paths, '--json']);
  const fates = jsonLines(stdout);
  const indexesOf = (wanted) => fates.filter(({ outcome }) => outcome === wanted).map(({ index }) => index);
  return {
    status,
    fates,
    indexesOf,
    report: stderr,
    paths,
    kinds: new Set(fates.flatMap(({ changes }) => changes.map(({ kind }) => kind))),
  };
}

const counted = (router) => Number(/packets (\d+)/.exec(router.sh('nft list counter ip faults hits'))[1]);
const withCounter = (hosts, rule) =>
  hosts.router.sh(`nft add counter ip faults hits; nft add rule ip faults forward '${rule}'`);

test('a healthy path through a NAT, which cuts what the sender left whole, has every packet intact', async () => {
  const hosts = network({
    nat: 'oifname eth1 masquerade random',
    rules: 'tcp flags syn tcp option maxseg size set 1300',
  });
  const { status, report, kinds } = await capture(hosts, () => transfer(hosts));
  expect([status, report]).toEqual([0, expect.stringContaining('Every packet arrived.')]);
  expect(report).toContain('ipv4 source changed from 10.1.0.1 to 10.2.0.254');
  expect(report).toContain('tcp maximum segment size changed from 1460 to 1300');
  expect([...kinds]).toEqual(expect.arrayContaining(['cut', 'completed']));
  expect(report).not.toContain('SENT lacks');
});

test('a black hole above 1450 bytes is named, also with one clock a day off', async () => {
  const hosts = network({ rules: 'ip length > 1450 drop' });
  const sizes = [100, 1500, 1450, 1451, 900, 1480, 60];
  const { status, indexesOf, report, paths, fates } = await capture(hosts, () =>
    sendDatagrams(hosts.west, sizes),
  );
  expect([status, indexesOf('missing'), indexesOf('intact')]).toEqual([1, [2, 4, 6], [1, 3, 5, 7, 8]]);
  expect(report).toContain('All have a size above 1450 bytes');

  hosts.east.sh(`editcap -t -86400.5 ${paths[1]} ${paths[1]}.late`);
  expect(jsonLines((await runCli(['compare', paths[0], `${paths[1]}.late`, '--json'])).stdout)).toEqual(
    fates,
  );
});

test('rewritten bytes are damage, and a rewritten DSCP is a change', async () => {
  const hosts = network({
    rules: '@th,64,16 { 2, 5 } @th,160,64 set 0; @th,64,16 3 ip dscp set 46',
    nat: 'oifname eth1 masquerade',
  });
  const { indexesOf, fates } = await capture(hosts, () => sendDatagrams(hosts.west, Array(6).fill(200)));
  expect([indexesOf('damaged'), indexesOf('missing')]).toEqual([[2, 5], []]);
  expect(fates[1].changes.find(({ kind }) => kind === 'payload').offset).toBeGreaterThanOrEqual(12);
  expect(fates[2]).toMatchObject({
    outcome: 'intact',
    changes: expect.arrayContaining([expect.objectContaining({ field: 'dscp', to: 46 })]),
  });
});

test('over veths with offload, every packet arrives unfinished', async () => {
  const hosts = network({ offload: true, nat: 'oifname eth1 masquerade' });
  const { status, fates, indexesOf } = await capture(hosts, () => transfer(hosts));
  expect([status, indexesOf('unfinished').length]).toEqual([1, fates.length]);
});

test('TCP that is lost and sent again is missing exactly where it was dropped', async () => {
  const hosts = network();
  // So the router sees segments, and drops them one by one.
  hosts.west.sh('ethtool -K eth0 tso off >/dev/null');
  withCounter(hosts, 'ip length 1500 numgen inc mod 50 == 7 counter name hits drop');
  const { indexesOf } = await capture(hosts, () => transfer(hosts));
  expect(counted(hosts.router)).toBeGreaterThan(5);
  expect([indexesOf('missing').length, indexesOf('damaged')]).toEqual([counted(hosts.router), []]);
});

test('a stream is followed into a tunnel, cut, with the lost bytes counted', async () => {
  const hosts = network();
  tunnel(hosts);
  hosts.west.sh('ethtool -K eth0 tx off >/dev/null');
  withCounter(hosts, 'ip saddr 10.1.0.1 ip length 1500 numgen inc mod 60 == 20 counter name hits drop');
  const options = {
    devices: ['vx0', 'eth0'],
    filter: 'ip and (src host 10.9.0.1 or src host 10.1.0.1) and not icmp',
    to: '10.9.0.2',
  };
  const { fates, kinds, indexesOf, paths } = await capture(hosts, () => transfer(hosts, '10.9.0.2'), options);
  expect([...kinds]).toEqual(expect.arrayContaining(['wrapped', 'cut', 'partial']));
  expect([indexesOf('damaged'), indexesOf('unfinished')]).toEqual([[], []]);

  const lengths = hosts.west
    .sh(`tshark -r ${paths[0]} -T fields -e tcp.len 2>/dev/null`)
    .split('\n')
    .map(Number);
  const lost = indexesOf('missing').map((index) => {
    const partial = fates[index - 1].changes.find(({ kind }) => kind === 'partial');
    return lengths[index - 1] - (partial?.bytes ?? 0);
  });
  const FULL_SEGMENT = 1398;
  expect(lost.reduce((sum, bytes) => sum + bytes)).toBe(counted(hosts.router) * FULL_SEGMENT);
});

test('what GRO merges, and the answers to it, are intact', async () => {
  const hosts = network();
  hosts.west.sh('ethtool -K eth0 tx off >/dev/null');
  hosts.router.sh('ethtool -K eth0 tx off >/dev/null');
  hosts.east.sh(
    'ethtool -K eth0 gro on rx on tx on >/dev/null; echo 200000 > /sys/class/net/eth0/gro_flush_timeout',
  );
  const { status, kinds, report } = await capture(hosts, () => transfer(hosts), { filter: 'tcp or udp' });
  expect([status, kinds.has('merged')], report).toEqual([0, true]);
});

test('UDP is followed through segmentation offload, and through a router that fragments it', async () => {
  const hosts = network();
  hosts.router.sh('ip link set eth1 mtu 1000');
  const NO_DONT_FRAGMENT = 's.setsockopt(socket.IPPROTO_IP, 10, 0)';
  const SEGMENTS_OF_500 = 's.setsockopt(socket.IPPROTO_UDP, 103, 500)';
  const { fates } = await capture(hosts, async () => {
    await sendDatagrams(hosts.west, [1828], { options: SEGMENTS_OF_500 });
    await sendDatagrams(hosts.west, [1400, 2000], { options: NO_DONT_FRAGMENT });
  });
  expect(fates.map(({ outcome, matches }) => `${outcome} ${matches}`)).toEqual([
    'intact 1,2,3,4',
    'intact 5,6',
    'intact 7,8,9',
    'intact 9',
    'intact 10',
  ]);
});

test('captures of all devices, inside and outside a tunnel, show each packet twice', async () => {
  const hosts = network({ rules: 'udp dport 4789 @th,464,16 { 2, 3 } drop' });
  tunnel(hosts);
  const options = {
    devices: ['any', 'any'],
    filter: 'udp and (src host 10.9.0.1 or src host 10.1.0.1) and not (udp dst port 4789 and udp[39] == 1)',
    to: '10.9.0.2',
  };
  const { indexesOf, fates } = await capture(
    hosts,
    () => sendDatagrams(hosts.west, Array(4).fill(300), options),
    options,
  );
  expect(indexesOf('missing')).toEqual([3, 4, 5, 6]);
  expect(fates.slice(0, 2).map(({ outcome, matches }) => `${outcome} ${matches}`)).toEqual([
    'intact 1,2',
    'intact 1,2',
  ]);
});
