// What can stop a running router's traffic from outside, and whether `status` then tells the truth.

import { writeFileSync } from 'node:fs';
import { BIN } from '@support/cli.ts';
import { connect, removeHosts } from '@support/netns.ts';
import {
  metricsOf,
  ping,
  removeScratch,
  scratch,
  scratchFile,
  startRouter,
  twoHosts,
  twoSites,
} from '@support/router.ts';
import { afterAll, test } from 'vitest';

const PATIENT = { timeout: 60_000, interval: 250 };

afterAll(() => [removeHosts(), removeScratch()]);

const pair = (both = {}, rest = {}) =>
  twoSites(both, { west: { addresses: ['10.1.0.1/16'] }, east: { addresses: ['10.2.0.1/16'] }, ...rest });
const stateOf = ({ state, cause }) => (cause ? `${state} ${cause}` : state);
const startBoth = (hosts, topology) =>
  Promise.all(['west', 'east'].map((name) => startRouter(hosts[name], topology, name)));

test.concurrent('a log that nobody reads stops neither traffic nor SIGTERM, and its lost lines are counted', async ({
  expect,
}) => {
  const hosts = twoHosts();
  const file = scratchFile('json', JSON.stringify(pair()));
  const fifo = `${file}.log`;
  hosts.west.sh(`mkfifo ${fifo}`);
  const command = `exec "$0" "$1" router ${file} --site west 2<>${fifo}`;
  const west = hosts.west.spawn(['sh', '-c', command, process.execPath, BIN]);
  await startRouter(hosts.east, pair(), 'east');
  await expect.poll(west.stdout, PATIENT).toContain(' is up ');

  // Each of these prefixes has a route already, and so earns a warning. Together they are over a megabyte.
  const eids = Array.from({ length: 8000 }, (_, n) => `100.64.${n >> 8}.${n & 255}/32`);
  const routes = scratchFile('txt', eids.map((eid) => `route add ${eid} dev lo\n`).join(''));
  hosts.west.sh(`ip -batch ${routes}`);
  const { sites } = pair();
  writeFileSync(file, JSON.stringify({ sites: { ...sites, far: { eids, rlocs: ['192.0.2.9'] } } }));
  west.child.kill('SIGHUP');
  await expect
    .poll(() => metricsOf(hosts.west).metric('log_dropped_lines_total'), PATIENT)
    .toBeGreaterThan(0);
  await ping(hosts.west, '10.2.0.1');
  expect(await west.stop()).toBe(0);
});

test.concurrent.for([
  ['router', (file) => ['router', file, '--site', 'west']],
  ['map-server', (file) => ['serve', 'map-server', file]],
])('a SIGHUP while the %s loads its modules waits', async ([, argsFor], { expect }) => {
  const { west } = twoHosts();
  // The signal is sent in the turn after the entry point's first statements have run.
  const preload = scratchFile(
    'cjs',
    `const { existsSync } = fs = require('fs');
    fs.existsSync = (path) => (String(path).endsWith('main.js') && process.kill(process.pid, 'SIGHUP'), existsSync(path));`,
  );
  const args = argsFor(scratchFile('json', JSON.stringify(pair())));
  const run = west.spawn([process.execPath, '-r', preload, BIN, ...args], { env: { TMPDIR: scratch } });
  await expect
    .poll(() => run.child.signalCode ?? run.stderr(), PATIENT)
    .toMatch(/reloaded the topology|SIGHUP/);
  expect(await run.stop()).toBe(0);
});

test.concurrent('a frozen peer is not blamed on a firewall', async ({ expect }) => {
  const [west, east] = await startBoth(twoHosts(), pair({ planes: ['gue', 'gte'] }));
  const state = () => stateOf(west.peer('east'));
  await expect.poll(state, PATIENT).toBe('up');
  east.child.kill('SIGSTOP');
  await expect.poll(state, PATIENT).toBe('down router-silent');
  expect(west.stderr()).not.toContain('udp-blocked');
  east.child.kill('SIGCONT');
  await expect.poll(state, PATIENT).toBe('up');
});

test.concurrent('a peer that answers probes, but sends its traffic elsewhere, is not up', async ({
  expect,
}) => {
  const hosts = twoHosts();
  const topology = pair({}, { mapServer: { listen: '192.0.2.2' } });
  const withKeys = (west) => ({
    ...topology,
    sites: { west: { ...topology.sites.west, key: west }, east: { ...topology.sites.east, key: 'e' } },
  });
  const file = scratchFile('json', JSON.stringify(withKeys('right')));
  hosts.east.spawnCli(['serve', 'map-server', file], { env: { TMPDIR: scratch } });
  // West's registration is refused, so east has no mapping for it.
  const [west] = await startBoth(hosts, withKeys('wrong'));
  await expect.poll(() => stateOf(west.peer('east')), PATIENT).toBe('down one-way');
  await west.reload(withKeys('right'));
  await expect.poll(() => stateOf(west.peer('east')), PATIENT).toBe('up');
  await ping(hosts.west, '10.2.0.1');
});

test.concurrent.for(['gue', 'nvgre'])(
  'on %s, a rule that selects by source decides the uplink and its MTU',
  async (plane, { expect }) => {
    const hosts = twoHosts();
    const narrow = (host, n) => ({ host, device: 'narrow', addresses: [`198.51.100.${n}/24`] });
    connect(narrow(hosts.west, 1), narrow(hosts.east, 2), { mtu: 1400 });
    hosts.west.sh('ip rule add from 192.0.2.1 table 7; ip route add default via 198.51.100.2 table 7');
    hosts.east.sh(`sysctl -qw net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.narrow.rp_filter=0
    nft 'table ip filter { chain in { type filter hook input priority 0; iifname eth0 drop; }; }'`);
    const [west] = await startBoth(hosts, pair({ planes: [plane] }));
    await expect.poll(() => west.peer('east'), PATIENT).toMatchObject({ state: 'up', pathMtu: 1400 });
    const [{ mtu }] = west.status().sites;
    await ping(hosts.west, '10.2.0.1', `-M do -s ${mtu - 28}`);
    expect(west.faults()).toEqual({});
  },
);

test.concurrent('deleted routes come back, and status names a route that wins over ours, or that loops', async ({
  expect,
}) => {
  const hosts = twoHosts();
  const [west] = await startBoth(hosts, pair());
  const routes = () => hosts.west.sh('ip route show dev underpass0; ip -6 route show dev underpass0');
  const before = routes();
  hosts.west.sh('ip route delete 10.2.0.0/16; ip route delete 2001:db8:2::/48');
  await expect.poll(routes, PATIENT).toBe(before);
  await expect.poll(west.stderr, PATIENT).toContain('which had gone from underpass0');

  await expect.poll(() => stateOf(west.peer('east')), PATIENT).toBe('up');
  hosts.west.sh('ip link set underpass0 down');
  await expect.poll(() => stateOf(west.peer('east')), PATIENT).toBe('down own-device-down');
  hosts.west.sh('ip link set underpass0 up');
  await expect.poll(() => west.status().sites[0], PATIENT).toMatchObject({ up: true, notRouted: [] });

  hosts.west.sh('ip route replace 10.2.0.0/16 dev eth0');
  expect(west.status().sites[0].notRouted).toEqual(['10.2.0.0/16']);
  hosts.west.sh('ip route delete 10.2.0.0/16');
  await expect.poll(() => west.status().sites[0].notRouted, PATIENT).toEqual([]);

  hosts.west.sh('ip route add 192.0.2.2/32 dev underpass0');
  await expect.poll(() => stateOf(west.peer('east')), PATIENT).toBe('down routing-loop');
  hosts.west.sh('ip route delete 192.0.2.2/32');
  await expect.poll(() => stateOf(west.peer('east')), PATIENT).toBe('up');
});

test.concurrent('a reload with 1,990 peers loses nothing, and says what a cut file has lost', async ({
  expect,
}) => {
  const hosts = twoHosts();
  const { sites } = pair();
  const others = Array.from({ length: 1989 }, (_, n) => {
    const tail = `${n >> 8}.${n & 255}`;
    return [`p${n}`, { eids: [`100.64.${tail}/32`], rlocs: [`100.65.${tail}`] }];
  });
  const fileOf = (more) => ({ sites: { ...sites, ...Object.fromEntries(more) } });
  const [west] = await Promise.all([
    startRouter(hosts.west, fileOf(others), 'west'),
    startRouter(hosts.east, pair(), 'east'),
  ]);
  const flow = hosts.west.spawn(['ping', '-q', '-i', '0.01', '10.2.0.1']);
  await west.reload(fileOf(others));
  await west.reload(fileOf(others.slice(0, -1)));
  await flow.stop('SIGINT');
  const icmp = () => JSON.parse(hosts.west.sh("nstat -aszj 'Icmp*Echo*'")).kernel;
  await expect.poll(() => icmp().IcmpInEchoReps, PATIENT).toBe(icmp().IcmpOutEchos);
  expect(west.stderr().match(/reloaded the topology[^"]*/g)).toEqual([
    'reloaded the topology: the file has not changed',
    'reloaded the topology: removed site p1988',
  ]);
});
