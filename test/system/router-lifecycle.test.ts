import { BIN } from '@support/cli.ts';
import { connect, Host, removeHosts } from '@support/netns.ts';
import { removeScratch, scratchFile, startRouter, twoHosts, twoSites } from '@support/router.ts';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';

let west: ReturnType<typeof twoHosts>['west'];

beforeAll(() => {
  ({ west } = twoHosts());
});
afterAll(removeHosts);
afterAll(removeScratch);

const routesInto = (device) =>
  JSON.parse(west.sh('ip -j route show table all'))
    .filter(({ dev, type }) => dev === device && type !== 'multicast')
    .map(({ dst, type = 'unicast' }) => `${type} ${dst}`);
const state = () => west.sh('ip -br link; ip route show table all; ss -Hanutw | grep -v TIME-WAIT || true');

test.each([
  ['SIGINT', 0],
  ['SIGKILL', null],
])(
  'it makes its device and routes without the ip program, and leaves nothing after %s',
  async (signal, status) => {
    const before = state();
    const topology = twoSites(
      {},
      { west: { planes: ['lisp-compact', 'nvgre', 'gte'], compactPrefix: '2001:db8:c1::/64' } },
    );
    topology.sites.internet = { eids: ['0.0.0.0/0', '02:00:00:00:00:00/24'], rlocs: ['192.0.2.3'] };
    topology.sites.tenant = { eids: ['10.9.0.0/16'], rlocs: ['192.0.2.4'], instance: 9 };
    const file = scratchFile('json', JSON.stringify(topology));
    const router = west.spawn([
      'env',
      'PATH=/nowhere',
      process.execPath,
      BIN,
      'router',
      file,
      '--site',
      'west',
      '--tun',
      'tun7',
    ]);
    await expect.poll(router.stdout, { timeout: 60_000 }).toContain('Site west is up on tun7, MTU 1458');

    expect(west.sh('ip link show tun7')).toMatch(/,UP,.* mtu 1458 /);
    expect(routesInto('tun7')).toEqual([
      'unicast 10.2.0.0/16',
      'unicast 2001:db8:2::/48',
      'local 2001:db8:c1::/64',
    ]);
    expect(router.stderr()).toContain('never takes the default route');
    expect(west.sh('curl -s 127.0.0.1:8080/healthz')).toContain('alive');
    expect(await router.stop(signal)).toBe(status);
    expect(state()).toBe(before);
  },
);

test('it ends, and says why, if its device is removed', async () => {
  const router = await startRouter(west, twoSites(), 'west');
  west.sh('ip link delete underpass0');
  expect(await router.exited).toBe(2);
  expect(router.stderr()).toContain('the device underpass0 was removed');
});

test('in a new namespace, it brings loopback up and waits for its IPv6 address', async () => {
  const [host, neighbour] = [new Host(), new Host()];
  connect({ host, addresses: ['192.0.2.1/24'] }, { host: neighbour, addresses: [] });
  // With no carrier, the address stays tentative.
  neighbour.sh('ip link set eth0 down');
  host.sh(`
    ip address flush dev lo; ip link set lo down
    echo 1 > /proc/sys/net/ipv6/conf/eth0/accept_dad
    until ip link show eth0 | grep -q NO-CARRIER; do sleep 0.1; done
    ip link set eth0 down; ip link set eth0 up
    ip address add 2001:db8:ffff::1/64 dev eth0`);
  const file = scratchFile('json', JSON.stringify(twoSites({}, { ipv6: true })));
  const router = host.spawnCli(['router', file, '--site', 'west']);
  await expect.poll(router.stderr, { timeout: 60_000 }).toContain('waiting for duplicate address detection');
  neighbour.sh('ip link set eth0 up');
  await expect.poll(router.stdout, { timeout: 60_000 }).toContain('Site west is up');
  expect(host.sh('curl -s 127.0.0.1:8080/readyz')).toContain('"ready"');
  expect(await router.stop()).toBe(0);
});

describe('it refuses to start, in one line, and leaves no device', () => {
  const without = (capability) => ['setpriv', `--bounding-set=-${capability}`];
  const pem = { certFile: BIN, keyFile: BIN, caFile: BIN };
  test.each([
    { says: 'needs root, or CAP_NET_ADMIN', prefix: without('net_admin') },
    { says: 'root or CAP_NET_RAW', prefix: without('net_raw'), site: { planes: ['nvgre'] } },
    { says: '192.0.2.9: this host has no such address', site: { rlocs: ['192.0.2.9'] } },
    { says: 'cannot create the device eth0: it exists', args: ['--tun', 'eth0'] },
    { says: 'a device name has 1 to 15 bytes', args: ['--tun', 'a-very-long-device-name'] },
    {
      says: '--tap needs a plane that carries Ethernet',
      args: ['--tap', 'tap0'],
      site: { planes: ['lisp'] },
    },
    { says: 'site west needs a key', more: { mapServer: { listen: '192.0.2.2' } } },
    { says: 'would be routed into itself', more: { east: { rlocs: ['10.2.0.9'] } } },
    { says: 'not a PEM certificate and its key', site: { tls: pem } },
  ])('$says', async ({ says, prefix = [], args = [], site = {}, more = {} }) => {
    const file = scratchFile('json', JSON.stringify(twoSites({}, { west: site, ...more })));
    const run = west.spawn([...prefix, process.execPath, BIN, 'router', file, '--site', 'west', ...args]);
    expect(await run.exited).toBe(2);
    expect(run.stderr().trimEnd().split('\n')).toEqual([expect.stringContaining(says)]);
    expect(west.sh('ip -br link show type tun')).toBe('');
  });
});
