// SIGHUP, and a device that goes down and comes back.

import { removeHosts } from '@support/netns.ts';
import {
  hostsOnSwitch,
  ping,
  removeScratch,
  scratch,
  scratchFile,
  startRouter,
  twoHosts,
  twoSites,
} from '@support/router.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

const PATIENT = { timeout: 60_000, interval: 200 };

afterEach(removeHosts);
afterAll(removeScratch);

const site = (n, more = {}) => ({
  eids: [`10.${n}.0.0/16`],
  rlocs: [`192.0.2.${n}`],
  addresses: [`10.${n}.0.1/16`],
  planes: ['gue', 'geneve'],
  ...more,
});
const routes = (host) =>
  JSON.parse(host.sh('ip -j route show dev underpass0'))
    .map(({ dst }) => dst)
    .sort();
const icmp = (host) => JSON.parse(host.sh("nstat -aszj 'Icmp*Echo*'")).kernel;

test('sites, prefixes, addresses, planes, ports and keys change, and a flow that goes on loses nothing', async () => {
  const [a, b, c] = hostsOnSwitch(1, 2, 3);
  const start = { sites: { a: site(1), b: site(2) } };
  const grown = { sites: { ...start.sites, c: site(3) } };
  const [ra, rb, rc] = await Promise.all([
    startRouter(a, start, 'a'),
    startRouter(b, start, 'b'),
    startRouter(c, grown, 'c'),
  ]);
  const flow = a.spawn(['ping', '-q', '-i', '0.005', '10.2.0.1']);
  await expect.poll(() => rc.peer('a').cause, PATIENT).toBe('not-listed');

  await ra.reload(grown);
  await ping(c, '10.1.0.1');

  const wider = site(3, {
    eids: ['10.33.0.0/16'],
    addresses: ['10.33.0.1/16'],
    planes: ['geneve'],
    ports: { geneve: 7000 },
  });
  for (const router of [ra, rc]) await router.reload({ sites: { ...start.sites, c: wider } });
  expect(routes(a)).toEqual(['10.1.0.0/16', '10.2.0.0/16', '10.33.0.0/16']);
  expect(routes(c)).toEqual(['10.1.0.0/16', '10.2.0.0/16', '10.33.0.0/16']);
  await ping(c, '10.1.0.1');
  expect(ra.peer('c')).toMatchObject({ plane: 'geneve', port: 7000 });

  // Even the flow's own plane can change, as the old one is accepted for a while.
  const moved = { sites: { a: site(1, { planes: ['geneve'] }), b: site(2, { planes: ['geneve'] }) } };
  for (const router of [ra, rb]) await router.reload(moved);
  expect(routes(a)).toEqual(['10.1.0.0/16', '10.2.0.0/16']);
  expect(ra.status().peers.map((peer) => peer.site)).toEqual(['b']);
  await expect
    .poll(() => rb.metricBy('decapsulated_packets_total', 'plane').geneve, PATIENT)
    .toBeGreaterThan(10);
  await flow.stop('SIGINT');
  const sent = icmp(a).IcmpOutEchos;
  await expect.poll(() => icmp(a).IcmpInEchoReps, PATIENT).toBe(sent);

  const keyed = (digit) => twoKeyed({ hmac: { keyId: 1, key: digit.repeat(32) } });
  const twoKeyed = (gue) => ({ sites: { a: site(1, { gue }), b: site(2, { gue }) } });
  await Promise.all([ra.reload(keyed('1')), rb.reload(keyed('2'))]);
  await a.run('ping -c 1 -W 0.1 10.2.0.1');
  await expect.poll(() => rb.stderr(), PATIENT).toContain('refused gue from 192.0.2.1 (gue-authentication)');
  await rb.reload(keyed('1'));
  await ping(a, '10.2.0.1');
  expect(ra.peer('b')).toMatchObject({ plane: 'gue', protected: true });
});

test('a bad file is refused with its reason and leaves no trace, and routes come back with the device', async () => {
  const { west, east } = twoHosts();
  const addresses = (n) => ({ addresses: [`10.${n}.0.1/16`, `2001:db8:${n}::1/48`] });
  const file = (more = {}, rest = {}) =>
    twoSites({}, { west: { ...addresses(1), ...more }, east: addresses(2), ...rest });
  const [router] = await Promise.all([startRouter(west, file(), 'west'), startRouter(east, file(), 'east')]);
  const state = () => west.sh('ip route; ip -6 route; ip -br address; ss -Hlnut | sort');
  west.spawn(['socat', '-u', 'UDP4-RECV:6081', '-']);
  await expect.poll(() => west.listens(6081), PATIENT).toBe(true);
  const before = state();

  const swallowing = { east: { ...addresses(2), eids: ['10.2.0.0/16', '10.9.0.0/16'], rlocs: ['10.9.0.9'] } };
  for (const [next, reason] of [
    ['sites: [', 'line 1'],
    [{ sites: { east: file().sites.east } }, 'west'],
    [file({ rlocs: ['192.0.2.9'] }), 'this host has no such address'],
    [file({ planes: ['gte', 'vxlan', 'geneve'] }), 'has the port'],
    [file({ addresses: ['10.1.0.7/24'], planes: ['vxlan'] }, swallowing), 'would be routed into itself'],
    [file({ key: 'secret' }, { mapServer: { listen: '192.0.2.2' } }), 'takes a restart'],
  ]) {
    await router.reload(next);
    expect(router.status().reload.error).toContain(reason);
    expect(state()).toBe(before);
  }
  await ping(west, '10.2.0.1');

  west.sh('ip link set underpass0 down');
  await expect.poll(() => router.get('/readyz'), PATIENT).toContain('the device underpass0 is down');
  west.sh('ip link set underpass0 up');
  await expect.poll(state, PATIENT).toBe(before);
  await ping(west, '2001:db8:2::1');
});

test('with a map-server, a new prefix and a new key are registered', async () => {
  const { west, east } = twoHosts();
  east.sh('ip address add 192.0.2.100/24 dev eth0');
  const file = (more) => ({
    mapServer: { listen: '192.0.2.100' },
    sites: {
      west: site(1, { key: 'west-secret', checkSource: true }),
      east: site(2, { key: 'east-secret', ...more }),
    },
  });
  const next = file({
    eids: ['10.2.0.0/16', '10.22.0.0/16'],
    addresses: ['10.22.0.1/16'],
    ports: { gue: 7000 },
  });
  east.spawnCli(['serve', 'map-server', scratchFile('json', JSON.stringify(next))], {
    env: { TMPDIR: scratch },
  });
  const routers = await Promise.all([
    startRouter(west, file(), 'west'),
    startRouter(east, file({ key: 'old-secret' }), 'east'),
  ]);
  await expect.poll(() => routers[0].peer('east').cause, PATIENT).toBe('not-registered');
  for (const router of routers) await router.reload(next);
  await ping(west, '10.22.0.1');
  await expect.poll(() => routers[0].peer('east'), PATIENT).toMatchObject({ state: 'up', port: 7000 });
});
