// How routers find each other, and what happens when a peer changes.

import { readFileSync } from 'node:fs';
import { connect, Host, removeHosts } from '@support/netns.ts';
import {
  addressesFor,
  echoBulk,
  ping,
  removeScratch,
  scratch,
  scratchFile,
  serveEcho,
  startRouter,
  startRouters,
  twoHosts,
  twoSites,
} from '@support/router.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

const PATIENT = { timeout: 60_000, interval: 200 };
const planesSentBy = (router) => Object.keys(router.metricBy('encapsulated_packets_total', 'plane'));

afterEach(removeHosts);
afterAll(removeScratch);

test('with a map-server, it is ready once registered, keeps the first packet, and follows a change of plane', async () => {
  const hosts = twoHosts();
  hosts.east.sh('ip address add 192.0.2.100/24 dev eth0');
  const topology = (east) =>
    twoSites(
      { planes: ['gue', 'lisp'] },
      {
        mapServer: { listen: '192.0.2.100' },
        west: { key: 'west-secret' },
        east: { key: 'east-secret', ...east },
      },
    );
  const { west, east } = await startRouters(hosts, topology({}));
  expect(west.get('/readyz')).toContain('has not confirmed the registration of site west');
  // The file stands in for the map-server, but only for the sites that it lists.
  await hosts.west.run('ip route add 10.9.0.0/16 dev underpass0; ping -c 1 -W 0.1 10.9.0.1');
  await expect.poll(() => west.drops()['mapping-timeout'], PATIENT).toBe(1);
  await expect.poll(west.stderr, PATIENT).toContain('192.0.2.100:4342 has not confirmed the registration');

  const file = scratchFile('json', JSON.stringify(topology({})));
  hosts.east.spawnCli(['serve', 'map-server', file], { env: { TMPDIR: scratch } });
  for (const router of [west, east])
    await expect.poll(() => router.get('/readyz'), PATIENT).toContain('"ready"');
  expect((await hosts.west.run('ping -c 1 -W 20 2001:db8:2::1')).stdout).toContain(
    '1 packets transmitted, 1 received',
  );
  expect(planesSentBy(west)).toEqual(['gue']);

  expect(await east.stop()).toBe(0);
  expect(await hosts.west.spawnCli(['lig', '10.2.0.1', '-m', '192.0.2.100']).exited).toBe(1);
  await startRouter(hosts.east, topology({ planes: ['lisp'] }), 'east');
  hosts.east.sh(addressesFor(2));
  await ping(hosts.west, '2001:db8:2::1');
  expect(planesSentBy(west)).toEqual(['gue', 'lisp']);
  expect(west.stderr() + west.get('/metrics')).not.toContain('secret');
});

test('a site is found again when it restarts its router and a stateless map-server, with other planes', async () => {
  const hosts = twoHosts();
  const startEast = async (planes) => {
    const topology = twoSites({ key: 'secret' }, { mapServer: { listen: '192.0.2.2' }, east: { planes } });
    const file = scratchFile('json', JSON.stringify(topology));
    const server = hosts.east.spawnCli(['serve', 'map-server', file], { env: { TMPDIR: scratch } });
    const router = await startRouter(hosts.east, topology, 'east');
    hosts.east.sh(addressesFor(2));
    return { topology, server, router };
  };
  const { topology, server, router } = await startEast(['gue']);
  const west = await startRouter(hosts.west, topology, 'west');
  hosts.west.sh(addressesFor(1));
  await ping(hosts.west, '10.2.0.1');

  await server.stop();
  await router.stop();
  await startEast(['lisp']);
  await ping(hosts.west, '10.2.0.1');
  expect(planesSentBy(west).sort()).toEqual(['gue', 'lisp']);
});

test.each([
  ['the file', {}],
  ['a map-server', { mapServer: { listen: '192.0.2.100' } }],
])(
  'with mappings from %s, a site that loses its best RLOC moves to the next, and back',
  async (_from, more) => {
    const hosts = twoHosts();
    const best = '192.0.2.3/24 dev eth0';
    hosts.west.sh('ip address add 192.0.2.100/24 dev eth0');
    hosts.east.sh(`ip address add ${best}`);
    const rlocs = ['192.0.2.3', { address: '192.0.2.2', priority: 2 }];
    const topology = twoSites({ key: 'secret' }, { east: { rlocs }, ...more });
    if ('mapServer' in more) {
      const file = scratchFile('json', JSON.stringify(topology));
      hosts.west.spawnCli(['serve', 'map-server', file], { env: { TMPDIR: scratch } });
    }
    const { east } = await startRouters(hosts, topology);
    await ping(hosts.west, '10.2.0.1');

    hosts.east.sh(`ip address delete ${best}`);
    await ping(hosts.west, '10.2.0.1');
    expect(east.stderr()).toContain('the RLOC 192.0.2.3 is down');

    hosts.east.sh(`ip address add ${best}`);
    hosts.west.sh(`nft 'table ip standby {
    chain out { type filter hook output priority 0; ip daddr 192.0.2.2 udp dport 4341 drop; }
    chain in { type filter hook input priority 0; ip saddr 192.0.2.2 udp dport 4341 drop; }
  }'`);
    await ping(hosts.west, '10.2.0.1');
  },
);

test('GTE reconnects to a peer that restarts, and TLS turns away one with a foreign certificate', async () => {
  const hosts = twoHosts();
  const certify = (address) => {
    const [certFile, keyFile] = ['pem', 'key'].map((extension) => scratchFile(extension));
    hosts.west.sh(`openssl req -x509 -newkey ed25519 -nodes -keyout ${keyFile} -out ${certFile} \
      -subj /CN=${address} -addext subjectAltName=IP:${address}`);
    return { certFile, keyFile };
  };
  const [own, peer, foreign] = ['192.0.2.1', '192.0.2.2', '192.0.2.2'].map(certify);
  const caFile = scratchFile('pem', Buffer.concat([own, peer].map(({ certFile }) => readFileSync(certFile))));
  const topology = (east) =>
    twoSites({ planes: ['gte'] }, { west: { tls: { ...own, caFile } }, east: { tls: { ...east, caFile } } });
  const { west, east } = await startRouters(hosts, topology(foreign));

  await Promise.all([
    hosts.west.run('ping -c 3 -i 0.2 -W 0.2 10.2.0.1'),
    hosts.east.run('ping -c 3 -i 0.2 -W 0.2 10.1.0.1'),
  ]);
  await expect.poll(west.stderr, PATIENT).toMatch(/GTE connection to 192.0.2.2 failed.*: .*certificate/);
  expect([west, east].map((router) => router.metricBy('decapsulated_packets_total', 'plane'))).toEqual([
    {},
    {},
  ]);

  await east.stop();
  await Promise.all([startRouter(hosts.east, topology(peer), 'east'), serveEcho(hosts.east)]);
  hosts.east.sh(addressesFor(2));
  await ping(hosts.west, '10.2.0.1');
  await echoBulk(hosts.west, '10.2.0.1');
});

test('three TAP devices make one LAN, on which only broadcasts reach the third site', async () => {
  const wire = new Host('wire');
  wire.sh('ip link add bridge0 up type bridge');
  const planes = [['vxlan', 'lisp-gpe'], ['vxlan'], ['lisp-gpe']];
  const sites = Object.fromEntries(
    [1, 2, 3].map((n) => [
      n,
      { eids: [`10.0.0.${n}/32`], rlocs: [`192.0.2.${n}`], planes: planes[n - 1], rco: true },
    ]),
  );
  const members = await Promise.all(
    [1, 2, 3].map(async (n) => {
      const host = new Host(`site${n}`);
      connect({ host, addresses: [`192.0.2.${n}/24`] }, { host: wire, device: `port${n}`, addresses: [] });
      wire.sh(`ip link set port${n} master bridge0`);
      const router = await startRouter(host, { sites }, String(n), ['--tap', 'tap0']);
      host.sh(`ip address add 10.0.0.${n}/24 dev tap0; ip address add fe80::${n}/64 dev tap0`);
      return { host, router };
    }),
  );
  const [first, second, third] = members;
  await serveEcho(second.host);
  await ping(first.host, '10.0.0.3');
  await ping(first.host, 'fe80::3%tap0');
  await echoBulk(first.host, '10.0.0.2');
  expect(third.router.metricBy('decapsulated_bytes_total', 'plane')['lisp-gpe']).toBeLessThan(20_000);

  // A frame for an address that is not the site's EID goes no further than the router.
  second.host.sh('ip address add 10.0.0.9/24 dev tap0');
  const claimed = { sites: { ...sites, 2: { ...sites[2], eids: ['10.0.0.9/32'] } } };
  await first.router.stop();
  await startRouter(first.host, claimed, '1', ['--tap', 'tap0']);
  first.host.sh('ip address add 10.0.0.1/24 dev tap0');
  first.host.spawn(['ping', '-i', '0.2', '10.0.0.9']);
  await expect.poll(() => second.router.drops()['wrong-eid'], PATIENT).toBeGreaterThan(0);
});
