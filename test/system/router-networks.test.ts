// Bridges, shared RLOCs and source checks.

import { toHex } from '@support/bytes.ts';
import { connect, Host, removeHosts } from '@support/netns.ts';
import { ethernet, ipv4, udp } from '@support/packets.ts';
import {
  echoBulk,
  hostsOnSwitch,
  listenOnUdp,
  ping,
  removeScratch,
  scratch,
  scratchFile,
  sendUdp,
  serveEcho,
  startRouter,
  twoHosts,
  twoSites,
} from '@support/router.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

const PATIENT = { timeout: 60_000, interval: 200 };

afterEach(removeHosts);
afterAll(removeScratch);

test("a subnet spans two routers and two of the kernel's default VXLAN devices, with DHCP, a gateway and a host that moves", async () => {
  const [a, b, gateway, server] = hostsOnSwitch(1, 2, 3, 4);
  const site = (n) => ({
    eids: [],
    rlocs: [`192.0.2.${n}`],
    planes: ['vxlan'],
    ports: { vxlan: 8472 },
    instance: 42,
    checkSource: true,
  });
  const sites = { a: site(1), b: site(2), gateway: site(3), server: site(4) };
  for (const [host, n] of [
    [gateway, 3],
    [server, 4],
  ]) {
    host.sh(`ip link add tunnel0 up mtu 1450 type vxlan id 42
      for peer in 1 2 ${7 - n}; do bridge fdb append 00:00:00:00:00:00 dev tunnel0 dst 192.0.2.$peer; done
      ip address add 10.0.0.${n}/24 dev tunnel0`);
  }
  gateway.sh('ip address add 203.0.113.1/32 dev lo');
  server.spawn(
    `dnsmasq --no-daemon --conf-file=/dev/null --port=0 --no-ping --leasefile-ro --interface=tunnel0
     --dhcp-range=10.0.0.50,10.0.0.50 --dhcp-option=option:router,10.0.0.3`.split(/\s+/),
  );
  const [ra, rb] = await Promise.all([
    startRouter(a, { sites }, 'a', ['--tap', 'tap0']),
    startRouter(b, { sites }, 'b', ['--tap', 'tap0']),
    serveEcho(gateway),
  ]);
  for (const host of [a, b]) host.sh('ip link add lan up type bridge; ip link set tap0 master lan');
  b.sh('ip address add 10.0.0.2/24 dev lan');

  const laptop = new Host('laptop');
  const MAC = '02:00:00:00:00:77';
  const script = scratchFile(
    'sh',
    '#!/bin/sh\n[ "$1" != bound ] || { ip address add $ip/$mask dev eth0; ip route add default via $router; }',
  );
  const plugInto = async (host) => {
    connect({ host, device: 'port', addresses: [] }, { host: laptop, addresses: [] }, { mtu: 1450 });
    host.sh('ip link set port master lan');
    laptop.sh(`ip link set eth0 address ${MAC}; chmod +x ${script}`);
    expect((await laptop.run(`busybox udhcpc -fqn -t 30 -T 1 -i eth0 -s ${script}`)).status).toBe(0);
  };
  const placeOf = (router) =>
    router.status().macAddresses.entries.find(({ address }) => address === MAC)?.site;

  await plugInto(a);
  await ping(laptop, '10.0.0.2');
  await echoBulk(laptop, '203.0.113.1');
  expect(placeOf(rb)).toBe('a');
  expect(ra.peer('gateway').sent.bytes).toBeGreaterThan(4_000_000);
  expect(ra.peer('server').sent.bytes + ra.peer('b').sent.bytes).toBeLessThan(40_000);

  laptop.sh('ip link delete eth0');
  await plugInto(b);
  await ping(gateway, '10.0.0.50');
  await ping(laptop, '203.0.113.1');
  expect([placeOf(ra), placeOf(rb)]).toEqual(['b', undefined]);
  expect([ra.faults(), rb.faults()]).toEqual([{}, {}]);
  expect(gateway.sh('bridge fdb show dev tunnel0')).toContain(`${MAC} dst 192.0.2.2`);
});

test('a TAP device has the same address after a restart, and a trunk works both ways', async () => {
  const { west, east } = twoHosts();
  const topology = twoSites(
    { eids: [], planes: ['geneve'], vlanInstances: { 10: 100 } },
    { east: { vlanInstances: { 20: 100 } } },
  );
  const start = (host, name) => startRouter(host, topology, name, ['--tap', 'tap0']);
  const address = () => JSON.parse(west.sh('ip -j link show tap0'))[0].address;
  const [first] = await Promise.all([start(west, 'west'), start(east, 'east')]);
  const before = address();
  await first.stop();
  await start(west, 'west');
  expect(address()).toBe(before);

  for (const [from, to, sent, got] of [
    [west, east, 10, 20],
    [east, west, 20, 10],
  ]) {
    const capture = to.spawn(['tcpdump', '-Q', 'in', '-nei', 'tap0', '-c', '1', 'vlan']);
    await expect.poll(capture.stderr, PATIENT).toContain('listening');
    const frame = `ffffffffffff0200000000018100${sent.toString(16).padStart(4, '0')}88b5${'00'.repeat(46)}`;
    from.sh(
      `/usr/bin/python3 -c "import socket; socket.socket(socket.AF_PACKET, socket.SOCK_RAW).sendto(bytes.fromhex('${frame}'), ('tap0', 0))"`,
    );
    await capture.exited;
    expect(capture.stdout()).toContain(`vlan ${got},`);
  }
});

test('instances with the same addresses share an RLOC and its ports, each with its own device and key', async () => {
  const hosts = twoHosts();
  hosts.east.sh('ip address add 192.0.2.100/24 dev eth0');
  const tenants = {
    red: { planes: ['gue'], gue: { hmac: { keyId: 1, key: '11'.repeat(16) } } },
    green: { planes: ['gue'], gue: { transformKey: '22'.repeat(16) } },
    blue: { planes: ['gte'], gte: { template: true, lengthSize: 3 } },
    grey: { planes: ['gte'] },
    pink: { planes: ['nvgre'] },
  };
  const names = Object.keys(tenants);
  const sites = Object.fromEntries(
    names.flatMap((name, index) =>
      [1, 2].map((n) => [
        name + n,
        {
          eids: [`10.${n}.0.0/16`],
          rlocs: [`192.0.2.${n}`],
          instance: index + 1,
          key: `secret-${name}`,
          ...tenants[name],
        },
      ]),
    ),
  );
  const topology = { mapServer: { listen: '192.0.2.100' }, sites };
  hosts.east.spawnCli(['serve', 'map-server', scratchFile('json', JSON.stringify(topology))], {
    env: { TMPDIR: scratch },
  });
  const routers = await Promise.all(
    [hosts.west, hosts.east].map((host, index) =>
      startRouter(host, topology, `red${index + 1}`, [
        ...names.slice(1).flatMap((name) => ['--site', name + (index + 1)]),
        ...names.flatMap((name) => ['--tun', name]),
      ]),
    ),
  );
  for (const router of routers)
    await expect
      .poll(() => router.status().peers.map(({ state }) => state), PATIENT)
      .toEqual(names.map(() => 'up'));

  for (const [index, name] of names.entries()) {
    const [near, far] = [hosts.west, hosts.east].map((host, side) => {
      const tenant = new Host(name);
      host.sh(`ip link set ${name} netns ${tenant.name}`);
      tenant.sh(`ip link set ${name} up; ip address add 10.${side + 1}.0.1/8 dev ${name}`);
      return tenant;
    });
    await near.run(`ping -c 1 -W 20 -s ${100 + index} 10.2.0.1`);
    expect(JSON.parse(far.sh('nstat -aszj IcmpInEchos')).kernel.IcmpInEchos).toBe(1);
  }
  expect(routers[1].status().peers.map(({ of, received }) => [of, received.bytes])).toEqual(
    names.map((name, index) => [`${name}2`, 128 + index]),
  );
});

test('with checkSource, a source is taken only from a locator of its own site', async () => {
  const { west, east } = twoHosts();
  const topology = twoSites(
    { planes: ['lisp'] },
    { east: { checkSource: true, addresses: ['10.2.0.1/16'] } },
  );
  topology.sites.nested = { eids: ['10.1.9.0/24'], rlocs: ['192.0.2.3'], planes: ['lisp'] };
  const router = await startRouter(east, topology, 'east');
  east.sh('echo 0 | tee /proc/sys/net/ipv4/conf/*/rp_filter');
  const received = await listenOnUdp(east, 2000);
  const from = (source, text) =>
    `0000000000000000${toHex(ipv4(udp({ payload: Buffer.from(text) }), { source }))}`;

  sendUdp(west, '192.0.2.2', 4341, [
    from('0a010901', 'nested,'),
    from('0a020009', 'own,'),
    from('0a630001', 'nobody,'),
    from('0a010001', 'west,'),
  ]);
  west.sh('ip address add 192.0.2.3/24 dev eth0; ip route add 192.0.2.2 dev eth0 src 192.0.2.3');
  sendUdp(west, '192.0.2.2', 4341, [from('0a010001', 'west again,'), from('0a010901', 'nested at home')]);
  await expect.poll(received, PATIENT).toBe('west,nested at home');
  expect(router.status().peers.map(({ drops }) => drops)).toEqual([
    { 'wrong-source': 3 },
    { 'wrong-source': 1 },
  ]);
});

test('a bridge with checkSource takes frames only from its peers', async () => {
  const { west, east } = twoHosts();
  const topology = twoSites(
    { eids: [], planes: ['vxlan'], checkSource: true },
    { west: { rlocs: ['192.0.2.3'] } },
  );
  const router = await startRouter(east, topology, 'east', ['--tap', 'tap0']);
  sendUdp(west, '192.0.2.2', 4789, [`0800000000000000${toHex(ethernet(ipv4(udp())))}`]);
  await expect.poll(router.faults, PATIENT).toEqual({ 'wrong-source': 1 });
  expect(router.status().macAddresses.total).toBe(0);
});
