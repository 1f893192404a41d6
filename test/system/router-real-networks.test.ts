// Routers where people put them: behind a cloud's NAT, under a DNS name, with two map-servers, and changing keys.

import { removeHosts } from '@support/netns.ts';
import {
  checksumErrors,
  echoBulk,
  hostsOnSwitch,
  ping,
  removeScratch,
  scratch,
  scratchFile,
  serveEcho,
  startRouter,
  twoHosts,
} from '@support/router.ts';
import { CLOUD, cloudHosts, removeNames, setNames } from '@support/router-networks.ts';
import { afterAll, describe, test } from 'vitest';

const PATIENT = { timeout: 60_000, interval: 250 };

afterAll(() => [removeHosts(), removeNames(), removeScratch()]);

const site = (n, rloc, more = {}) => ({
  eids: [`10.${n}.0.0/16`],
  addresses: [`10.${n}.0.1/16`],
  rlocs: [rloc],
  checkSource: true,
  ...more,
});
const stateOf = ({ state, cause }) => (cause ? `${state} ${cause}` : state);
const startBoth = (hosts, topology) =>
  Promise.all(['west', 'east'].map((name) => startRouter(hosts[name], topology, name)));
const startMapServer = (host, topology) =>
  host.spawnCli(['serve', 'map-server', scratchFile('json', JSON.stringify(topology))], {
    env: { TMPDIR: scratch },
  });

describe.concurrent('behind a one-to-one NAT', () => {
  test.for([
    [4, '192.0.2.1'],
    [6, '2001:db8:ffff::1'],
  ])(
    'over IPv%i, each kind of socket carries traffic, also with an HMAC',
    async ([version, rloc], { expect }) => {
      const hosts = cloudHosts();
      const topology = (more) => ({
        sites: { west: site(1, rloc, more), east: site(2, CLOUD[version], more) },
      });
      const hmac = { key: 'a secret' };
      const [routers] = await Promise.all([startBoth(hosts, topology({})), serveEcho(hosts.east)]);
      for (const settings of [
        { planes: ['gue'], rco: true },
        { planes: ['nvgre'] },
        { planes: ['gue'], gue: { hmac, fixedSourcePort: true } },
        { planes: ['gte'], gue: { hmac } },
      ]) {
        await Promise.all(routers.map((router) => router.reload(topology(settings))));
        await ping(hosts.west, '10.2.0.1');
        await echoBulk(hosts.west, '10.2.0.1', 200_000);
        for (const [router, peer] of [
          [routers[0], 'east'],
          [routers[1], 'west'],
        ])
          await expect
            .poll(() => router.peer(peer), PATIENT)
            .toMatchObject({ state: 'up', plane: settings.planes[0] });
      }
      expect(checksumErrors(hosts.west) + checksumErrors(hosts.east)).toBe(0);
    },
  );

  test('a site that lists its private address is not up, and with bind it works beside its map-server', async ({
    expect,
  }) => {
    const hosts = cloudHosts();
    const topology = (rloc) => ({
      mapServer: { listen: CLOUD[4].address },
      sites: { west: site(1, '192.0.2.1', { key: 'w' }), east: site(2, CLOUD[4], { key: 'e' }), ...rloc },
    });
    startMapServer(hosts.east, topology({}));
    const [west, east] = await startBoth(hosts, topology({}));
    await ping(hosts.west, '10.2.0.1');
    await expect.poll(() => [west.status().ready, east.status().ready], PATIENT).toEqual([true, true]);
    expect((await hosts.west.run('curl -s localhost:8080/v1/status')).stdout).not.toContain(CLOUD[4].bind);

    const other = cloudHosts();
    const mistaken = {
      ...topology({ east: site(2, CLOUD[4].bind, { key: 'e' }) }),
      mapServer: { listen: '192.0.2.1' },
    };
    startMapServer(other.west, mistaken);
    const [, behind] = await startBoth(other, mistaken);
    await expect.poll(() => stateOf(behind.peer('west')), PATIENT).toBe('down behind-nat');
  });
});

test.concurrent('a name is resolved once it exists, and again when its site moves', async ({ expect }) => {
  const hosts = twoHosts();
  const topology = { sites: { west: site(1, '192.0.2.1'), east: site(2, { host: 'east.example.net' }) } };
  setNames([hosts.west, hosts.east], {});
  const west = await startRouter(hosts.west, topology, 'west');
  await expect(startRouter(hosts.east, topology, 'east')).rejects.toThrow(
    'east.example.net, the locator of site east, cannot be resolved',
  );
  await expect.poll(() => stateOf(west.peer('east')), PATIENT).toBe('down not-resolved');

  setNames([hosts.west, hosts.east], { 'east.example.net': '192.0.2.2' });
  await startRouter(hosts.east, topology, 'east');
  await ping(hosts.west, '10.2.0.1');

  hosts.east.sh('ip address delete 192.0.2.2/24 dev eth0; ip address add 192.0.2.22/24 dev eth0');
  setNames([hosts.west, hosts.east], { 'east.example.net': '192.0.2.22' });
  await expect
    .poll(() => west.peer('east'), PATIENT)
    .toMatchObject({ state: 'up', locator: '192.0.2.22', host: 'east.example.net' });
  await ping(hosts.west, '10.2.0.1');
});

test.concurrent('a router that restarts finds its peer through either map-server, or else in its file', async ({
  expect,
}) => {
  const [westHost, eastHost, ...serverHosts] = hostsOnSwitch(1, 2, 3, 4);
  const mapServer = { listen: ['192.0.2.3', '192.0.2.4'] };
  const topology = (east) => ({ mapServer, sites: { west: site(1, '192.0.2.1', { key: 'w' }), east } });
  const whole = topology(site(2, '192.0.2.2', { key: 'e' }));
  // Only a map-server can tell a router with this file where east is.
  const blind = topology({ eids: ['10.2.0.0/16'], external: true, key: 'e' });
  const servers = serverHosts.map((host) => startMapServer(host, whole));
  const east = await startRouter(eastHost, whole, 'east');
  const registered = () => east.status().sites[0].mapServers.map((it) => it.registered && it.answering);
  const restartWest = async (file, isReady) => {
    const west = await startRouter(westHost, file, 'west');
    await ping(westHost, '10.2.0.1');
    await expect.poll(() => [west.status().ready, west.peer('east').state], PATIENT).toEqual([isReady, 'up']);
    await west.stop('SIGKILL');
  };

  await expect.poll(registered, PATIENT).toEqual([true, true]);
  for (const server of servers) {
    server.child.kill('SIGSTOP');
    await restartWest(blind, true);
    server.child.kill('SIGCONT');
  }
  await Promise.all(servers.map((server) => server.stop()));
  await restartWest(whole, false);
  await expect.poll(registered, PATIENT).toEqual([false, false]);
});

test.concurrent.for([
  ['gue', 'transformKey', '11'.repeat(16), '22'.repeat(32)],
  ['gue', 'hmac', { keyId: 1, key: 'old' }, { keyId: 2, key: 'new' }],
  ['gte', 'transformKey', '11'.repeat(16), '22'.repeat(16)],
])(
  'on %s, gue.%s changes one router at a time, and no packet is lost',
  async ([plane, kind, old, next], { expect }) => {
    const hosts = twoHosts();
    const topology = (keys) => {
      const more = { planes: [plane], gue: { [kind]: keys } };
      return { sites: { west: site(1, '192.0.2.1', more), east: site(2, '192.0.2.2', more) } };
    };
    const routers = await startBoth(hosts, topology(old));
    const icmp = () => JSON.parse(hosts.west.sh("nstat -aszj 'Icmp*Echo*'")).kernel;
    await ping(hosts.west, '10.2.0.1');
    const flow = hosts.west.spawn(['ping', '-q', '-i', '0.01', '10.2.0.1']);
    const unanswered = ({ IcmpOutEchos, IcmpInEchoReps }) => IcmpOutEchos - IcmpInEchoReps;
    for (const keys of [[old, next], [next, old], next]) {
      for (const router of routers) {
        await router.reload(topology(keys));
        const before = icmp().IcmpInEchoReps;
        await expect.poll(() => icmp().IcmpInEchoReps, PATIENT).toBeGreaterThan(before + 5);
      }
    }
    await flow.stop('SIGINT');
    await expect.poll(() => unanswered(icmp()), PATIENT).toBe(0);
    expect(routers.map((router) => router.drops())).toEqual([{}, {}]);

    await routers[0].reload(topology(old));
    await expect.poll(routers[1].stderr, PATIENT).toMatch(/gue-(transform|authentication)/);
  },
);

test.concurrent('with TLS, a locator that is a name needs a certificate with that name', async ({
  expect,
}) => {
  const hosts = twoHosts();
  setNames([hosts.west, hosts.east], { 'east.example.net': '192.0.2.2' });
  const [ofWest, ofEast] = ['IP:192.0.2.1', 'DNS:east.example.net'].map((name) => {
    const [certFile, keyFile] = ['pem', 'key'].map((extension) => scratchFile(extension));
    hosts.west.sh(`openssl req -x509 -newkey ed25519 -nodes -keyout ${keyFile} -out ${certFile} \
      -subj /CN=${name} -addext subjectAltName=${name}`);
    return { certFile, keyFile };
  });
  const topology = (rloc) => ({
    sites: {
      west: site(1, '192.0.2.1', { tls: { ...ofWest, caFile: ofEast.certFile } }),
      east: site(2, rloc, { tls: { ...ofEast, caFile: ofWest.certFile } }),
    },
  });
  const [byAddress] = await startBoth(hosts, topology('192.0.2.2'));
  await expect.poll(() => stateOf(byAddress.peer('east')), PATIENT).toBe('down wrong-key');
  await byAddress.reload(topology({ host: 'east.example.net' }));
  await expect.poll(() => stateOf(byAddress.peer('east')), PATIENT).toBe('up');
  await ping(hosts.west, '10.2.0.1');
});
