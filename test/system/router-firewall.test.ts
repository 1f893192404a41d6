// Getting through firewalls: the fallback from UDP to GTE, and dialOnly sites behind an nftables NAT.

import { readFileSync } from 'node:fs';
import { connect, Host, removeHosts } from '@support/netns.ts';
import {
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

afterEach(removeHosts);
afterAll(removeScratch);

const blockUdp = (host, hook) =>
  host.sh(
    `nft 'table inet firewall { chain rules { type filter hook ${hook} priority 0; meta l4proto udp drop; }; }'`,
  );
const unblock = (host) => host.sh('nft delete table inet firewall');

/** Waits until pings get through, and the router sends them on this plane alone. */
async function expectPingsOn(plane, router, host, address) {
  const planesOfPings = async () => {
    const before = router.metricBy('encapsulated_packets_total', 'plane');
    const { stdout } = await host.run(`ping -c 3 -i 0.05 -W 0.5 ${address}`);
    const after = router.metricBy('encapsulated_packets_total', 'plane');
    return (
      stdout.includes(' 3 received') && Object.keys(after).filter((name) => after[name] !== before[name])
    );
  };
  await expect.poll(planesOfPings, PATIENT).toEqual([plane]);
}

/** A hub at 192.0.2.1, and homes at 192.168.n.2 behind a NAT at 192.0.2.9 that lets nothing in unasked. */
function behindNat(count = 1) {
  const [hub, nat] = [new Host('hub'), new Host('nat')];
  connect({ host: hub, addresses: ['192.0.2.1/24'] }, { host: nat, addresses: ['192.0.2.9/24'] });
  nat.sh(`sysctl -qw net.ipv4.ip_forward=1
    nft 'table ip nat {
      chain out { type nat hook postrouting priority 100; oifname eth0 masquerade random; }
      chain in { type filter hook input priority 0; drop; }
      chain through { type filter hook forward priority 0; ct state invalid drop; iifname eth0 ct state new drop; }
    }'
    sysctl -qw net.netfilter.nf_conntrack_tcp_loose=0`);
  const homes = Array.from({ length: count }, (_, index) => {
    const [home, net] = [new Host(`home${index}`), `192.168.${index + 2}`];
    connect(
      { host: home, addresses: [`${net}.2/24`] },
      { host: nat, device: `lan${index}`, addresses: [`${net}.1/24`] },
    );
    home.sh(`ip route add default via ${net}.1`);
    return home;
  });
  return { hub, nat, homes };
}

/** Site n has the host 10.n.0.1. The hub is site 1. */
function hubAndHomes(common, each = {}) {
  const site = (n) => ({
    eids: [`10.${n}.0.0/16`],
    addresses: [`10.${n}.0.1/16`],
    checkSource: true,
    ...common,
  });
  const home = (n) => ({ ...site(n), rlocs: [`192.168.${n}.2`], dialOnly: true });
  return {
    sites: {
      hub: { ...site(1), rlocs: ['192.0.2.1'], ...each.hub },
      home: { ...home(2), ...each.home },
      neighbour: { ...home(3), ...each.neighbour },
    },
  };
}

test('when UDP stops passing, traffic moves to GTE, and then back', async () => {
  const hosts = twoHosts();
  const [{ west, east }] = await Promise.all([
    startRouters(hosts, twoSites({ planes: ['gue', 'gte'] })),
    serveEcho(hosts.east),
  ]);
  await expectPingsOn('gue', west, hosts.west, '10.2.0.1');

  blockUdp(hosts.east, 'input');
  await expectPingsOn('gte', west, hosts.west, '10.2.0.1');
  await expectPingsOn('gte', east, hosts.east, '10.1.0.1');
  await echoBulk(hosts.west, '10.2.0.1');
  await expect.poll(() => west.peer('east'), PATIENT).toMatchObject({ state: 'up', plane: 'gte' });
  await expect
    .poll(west.stderr, PATIENT)
    .toContain('peer east answers only on gte: gue does not get through');
  expect(west.metricBy('plane_fallbacks_total', 'reason')['path-blocked']).toBeGreaterThan(0);

  unblock(hosts.east);
  await expectPingsOn('gue', west, hosts.west, '10.2.0.1');
});

test('a dialOnly site is reached across a NAT that then blocks UDP, and that then changes its address', async () => {
  const { hub, nat, homes } = behindNat(2);
  const topology = hubAndHomes({ planes: ['gue', 'gte'] });
  const [router] = await Promise.all([startRouter(hub, topology, 'hub'), serveEcho(homes[0])]);
  await hub.run('ping -c 1 -W 0.1 10.2.0.1');
  expect(router.drops()).toEqual({ 'no-locator': 1 });

  const home = await startRouter(homes[0], topology, 'home');
  await expectPingsOn('gte', router, hub, '10.2.0.1');
  await expectPingsOn('gue', home, homes[0], '10.1.0.1');
  await echoBulk(hub, '10.2.0.1');
  expect(router.peer('home')).toMatchObject({
    locator: '192.168.2.2',
    dialledFrom: '192.0.2.9',
    plane: 'gte',
  });
  expect(router.stderr()).toContain('nothing proves which site it is');
  expect(home.stderr()).toContain('is taken on trust without tls');

  blockUdp(nat, 'forward');
  await expectPingsOn('gte', home, homes[0], '10.1.0.1');
  await echoBulk(hub, '10.2.0.1');
  await expect
    .poll(() => router.peer('neighbour'), PATIENT)
    .toMatchObject({ state: 'down', cause: 'not-dialled' });
  unblock(nat);
  await expectPingsOn('gue', home, homes[0], '10.1.0.1');

  // The datagrams of two sites behind one address cannot be told apart.
  const neighbour = await startRouter(homes[1], topology, 'neighbour');
  nat.sh('ip address delete 192.0.2.9/24 dev eth0; ip address add 192.0.2.10/24 dev eth0');
  await expectPingsOn('gte', neighbour, homes[1], '10.1.0.1');
  await expectPingsOn('gte', home, homes[0], '10.1.0.1');
  expect(router.peer('home').dialledFrom).toBe('192.0.2.10');
});

test("with TLS, a dialOnly site's certificate says which site it is", async () => {
  const { hub, homes } = behindNat();
  const files = ['192.0.2.1', '192.168.2.2', '192.168.3.2'].map((address) => {
    const [certFile, keyFile] = ['pem', 'key'].map((extension) => scratchFile(extension));
    hub.sh(`openssl req -x509 -newkey ed25519 -nodes -keyout ${keyFile} -out ${certFile} \
      -subj /CN=${address} -addext subjectAltName=IP:${address}`);
    return { certFile, keyFile };
  });
  const caFile = scratchFile('pem', Buffer.concat(files.map(({ certFile }) => readFileSync(certFile))));
  const [ofHub, ofHome, ofNeighbour] = files.map((own) => ({ tls: { ...own, caFile } }));
  const topology = (home) => hubAndHomes({}, { hub: ofHub, home, neighbour: ofNeighbour });
  const [router, home] = await Promise.all([
    startRouter(hub, topology(ofHome), 'hub'),
    startRouter(homes[0], topology(ofNeighbour), 'home'),
  ]);
  await expect
    .poll(router.stderr, PATIENT)
    .toContain('it claims to be site home, but its certificate does not name 192.168.2.2');
  await homes[0].run('ping -c 2 -i 0.1 -W 0.2 10.1.0.1');
  expect(router.peer('home')).toMatchObject({ dialledFrom: null, received: { packets: 0 } });

  await home.reload(topology(ofHome));
  await ping(hub, '10.2.0.1');
  expect(router.stderr()).toContain('peer home has dialled in from 192.0.2.9, as its certificate shows');
});

test('a dialOnly site works beside a map-server, with an HMAC and a template, and only with the key', async () => {
  const { hub, homes } = behindNat();
  const topology = (key) => ({
    mapServer: { listen: '192.0.2.1' },
    ...hubAndHomes({
      planes: ['gte'],
      key: 'secret',
      gue: { hmac: { key } },
      gte: { template: true, lengthSize: 2 },
    }),
  });
  hub.spawnCli(['serve', 'map-server', scratchFile('json', JSON.stringify(topology('right')))], {
    env: { TMPDIR: scratch },
  });
  const [router, home] = await Promise.all([
    startRouter(hub, topology('right'), 'hub'),
    startRouter(homes[0], topology('wrong'), 'home'),
    serveEcho(homes[0]),
  ]);
  await expect.poll(router.stderr, PATIENT).toContain('closed the GTE connection of 192.0.2.9');
  expect(router.peer('home').dialledFrom).toBeNull();

  await home.reload(topology('right'));
  await ping(hub, '10.2.0.1');
  await echoBulk(hub, '10.2.0.1');
});

test('an external peer that lists no planes is sent plain LISP', async () => {
  const hosts = twoHosts();
  const { west } = await startRouters(hosts, twoSites({}, { east: { external: true, key: 'secret' } }));
  await expectPingsOn('lisp', west, hosts.west, '10.2.0.1');
});
