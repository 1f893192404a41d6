// What a router says of its peers, as each thing goes wrong.

import { removeHosts } from '@support/netns.ts';
import { hostsOnSwitch, ping, removeScratch, startRouter, twoHosts, twoSites } from '@support/router.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

const PATIENT = { timeout: 60_000, interval: 250 };

afterEach(removeHosts);
afterAll(removeScratch);

const stateOf = ({ state, cause }) => (cause ? `${state} ${cause}` : state);
const changesIn = (router, peer) =>
  router
    .stderr()
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter((line) => line.peer === peer)
    .map(stateOf);

test('status shows a protected peer with its traffic, and each change is logged once', async () => {
  const hosts = twoHosts();
  const topology = twoSites(
    { gue: { transformKey: '00'.repeat(16) } },
    { west: { addresses: ['10.1.0.1/16'] }, east: { addresses: ['10.2.0.1/16'] } },
  );
  const east = await startRouter(hosts.east, topology, 'east');
  const west = await startRouter(hosts.west, topology, 'west');
  await expect.poll(() => west.peer('east').state, PATIENT).toBe('up');
  await hosts.west.run('ping -c 1 -W 20 10.2.0.1');
  const traffic = { packets: 1, bytes: 84 };
  expect(west.peer('east')).toMatchObject({
    locator: '192.0.2.2',
    plane: 'gue',
    protected: true,
    pathMtu: 1500,
    sent: traffic,
    received: traffic,
    roundTripMs: expect.any(Number),
    lastHeardSeconds: expect.any(Number),
  });
  expect(west.metricBy('router_peer_up', 'peer')).toEqual({ east: 1 });
  expect(west.metricBy('router_peer_sent_bytes_total', 'peer')).toEqual({ east: 84 });
  expect(west.stderr()).toContain('lisp-gpe');
  // The kernel's own multicast at the start is no loss.
  expect(west.drops()).toEqual({});

  const command = hosts.west.spawnCli(['status']);
  expect(await command.exited).toBe(0);
  expect(command.stdout()).toMatch(/^The router is ready. Peers: 1 up.$/m);
  expect(command.stdout()).toMatch(
    /^peer east\n {2}state +up\n {2}locator +192.0.2.2\n {2}plane +gue, port 6080\n/m,
  );
  expect(command.stdout()).toMatch(/^10.2.0.0\/16 +0 +192.0.2.2 +gue/m);

  await east.stop();
  await expect.poll(() => stateOf(west.peer('east')), PATIENT).toBe('down not-listening');
  await startRouter(hosts.east, topology, 'east');
  await expect.poll(() => changesIn(west, 'east'), PATIENT).toEqual(['up', 'down not-listening', 'up']);
});

test('it tells the causes apart', async () => {
  const names = ['hub', 'key', 'plane', 'blocked', 'device', 'gone', 'kernel'];
  const hosts = Object.fromEntries(
    hostsOnSwitch(1, 2, 3, 4, 5, 6, 7).map((host, index) => [names[index], host]),
  );
  const siteOf = (name, more = {}) => {
    const n = names.indexOf(name) + 1;
    return { eids: [`10.${n}.0.0/16`], rlocs: [`192.0.2.${n}`], planes: ['vxlan-gpe', 'gue'], ...more };
  };
  const topology = { sites: Object.fromEntries(names.map((name) => [name, siteOf(name)])) };
  const ownFile = (name, more) => ({ sites: { hub: siteOf('hub'), [name]: siteOf(name, more) } });
  const differences = { key: { gue: { cookie: '11'.repeat(8) } }, plane: { planes: ['geneve', 'gue'] } };
  hosts.kernel.sh('ip link add tunnel0 up type vxlan external gpe dstport 4790');
  await Promise.all(
    names.slice(1, -1).map((name) => startRouter(hosts[name], ownFile(name, differences[name]), name)),
  );
  const hub = await startRouter(hosts.hub, topology, 'hub');
  const states = () => Object.fromEntries(hub.status().peers.map((peer) => [peer.site, stateOf(peer)]));
  await expect.poll(states, PATIENT).toMatchObject({ blocked: 'up', device: 'up', gone: 'up' });

  const filter = (rule) =>
    `nft 'table ip filter { chain in { type filter hook input priority 0; ${rule}; }; }'`;
  hosts.blocked.sh(filter('meta l4proto udp drop'));
  hosts.gone.sh(filter('drop'));
  hosts.device.sh('ip link set underpass0 down');
  await expect.poll(states, PATIENT).toEqual({
    key: 'down wrong-key',
    plane: 'down plane-not-offered',
    blocked: 'down udp-blocked',
    device: 'down device-down',
    gone: 'down no-answer',
    kernel: 'unknown not-heard',
  });
  expect(hub.peer('key').drops['gue-authentication']).toBeGreaterThan(0);
  expect(changesIn(hub, 'kernel')).toEqual([]);

  hosts.hub.sh('ip address add 10.1.0.1/16 dev underpass0');
  hosts.kernel.sh(`ip address add 10.7.0.1/16 dev tunnel0
    ip route add 10.1.0.0/16 encap ip id 0 src 192.0.2.7 dst 192.0.2.1 ttl 64 dev tunnel0`);
  await ping(hosts.kernel, '10.1.0.1');
  await expect.poll(() => hub.peer('kernel'), PATIENT).toMatchObject({ state: 'up', roundTripMs: null });
});

test('what the kernel drops at the device, while the router does not read it, is counted', async () => {
  const { west } = twoHosts();
  const router = await startRouter(west, twoSites({}, { west: { addresses: ['10.1.0.1/16'] } }), 'west');
  router.child.kill('SIGSTOP');
  west.sh('for n in {1..1500}; do echo > /dev/udp/10.2.0.1/9; done');
  router.child.kill('SIGCONT');
  const accounted = () => router.metric('router_device_drops_total') + router.peer('east').sent.packets;
  await expect.poll(accounted, PATIENT).toBeGreaterThanOrEqual(1500);
  expect(router.status().sites[0].deviceDrops).toBeGreaterThanOrEqual(500);
});
