import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { runCli, spawnCli } from '@support/cli.ts';
import { runFlow, SOUND, sumOf } from '@support/flows.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { freePort } from '@support/ports.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';

const IP = ['IPv4 TCP', 'IPv4 UDP', 'IPv4 ICMP', 'IPv6 TCP'];
const COMPACT = ['IPv4 TCP', 'IPv4 UDP'];
/** Each plane's outer protocol and port, and what it carries. */
const PLANES = {
  lisp: [17, 4341, IP],
  'lisp-l2': [17, 8472, [...IP, 'Ethernet']],
  'lisp-gpe': [17, 4341, [...IP, 'Ethernet', 'NSH']],
  'lisp-compact': [17, 4341, COMPACT],
  'lisp-compact2': [17, 4341, COMPACT],
  gue: [17, 6080, [...IP, 'Ethernet']],
  gue1: [17, 6080, IP],
  gte: [6, 6080, [...IP, 'Ethernet']],
  vxlan: [17, 4789, [...IP, 'Ethernet']],
  'vxlan-gpe': [17, 4790, [...IP, 'Ethernet', 'NSH']],
  geneve: [17, 6081, [...IP, 'Ethernet']],
  nvgre: [47, undefined, [...IP, 'Ethernet']],
};

// With DF and no identification, which is how compact LISP rebuilds a header.
const v4 = (transport) => ipv4(transport, { id: 0, fragment: 0x4000, tos: 0x28, ttl: 33 });
const payload = pattern(301);
const PAYLOADS = {
  'IPv4 TCP': ['ip', v4(tcp({ payload, options: fromHex('01010402') }))],
  'IPv4 UDP': ['ip', v4(udp({ payload }))],
  'IPv4 ICMP': ['ip', v4(raw(1, fromHex('0800f7fd00010001')))],
  'IPv6 TCP': ['ip', ipv6(tcp({ payload }))],
  Ethernet: ['ethernet', ethernet(pattern(46), { etherType: 0x0806 })],
  NSH: ['nsh', concat(fromHex('0fc20201 000309ff'), v4(udp()))],
};

function site(number, family, settings = {}) {
  return {
    eids: [`10.${number}.0.0/16`, `2001:db8:${number}::/48`],
    rlocs: [family === 4 ? `192.0.2.${number}` : `2001:db8:ffff::${number}`],
    planes: ['gue', ...Object.keys(PLANES).filter((plane) => plane !== 'gue')],
    compactPrefix: `2001:db8:c1:${number}::/64`,
    compact2Prefix: `2001:db8:c2:${number}::/64`,
    rco: true,
    ...settings,
  };
}

const bare = { rco: false, nic: { tx: 'none', rx: 'none' } };
const topology = {
  sites: {
    west: site(1, 4),
    east: site(2, 4),
    west6: site(3, 6),
    east6: site(4, 6),
    bare: site(5, 4, { ...bare, planes: ['lisp-gpe', 'gue', 'lisp'] }),
    legacy: site(6, 4, { ...bare, planes: ['lisp', 'vxlan', 'gue'] }),
    island: site(7, 4, { planes: ['nvgre'] }),
    merging: site(8, 4, { nic: { tso: true, gro: true } }),
    tenant: site(9, 4, { instance: 7, eids: ['10.2.0.0/16'] }),
  },
  links: [
    { between: ['west', 'east'], mtu: 65_535 },
    { between: ['west', 'legacy'], mtu: 1500 },
    { between: ['west', 'merging'], mtu: 1500 },
    { between: ['merging', 'east'], via: ['block-udp'] },
  ],
};

const folder = mkdtempSync(join(tmpdir(), 'underpass-journeys-'));
let testbed: Awaited<ReturnType<typeof startTestbed>>;
beforeAll(async () => {
  testbed = await startTestbed({ topology });
});
afterAll(async () => {
  await testbed.stop();
  rmSync(folder, { recursive: true });
});

function outerOf(hex) {
  const frame = Buffer.from(hex, 'hex');
  const family = frame[0] >> 4;
  const protocol = frame[family === 4 ? 9 : 6];
  return [family, protocol, protocol === 47 ? undefined : frame.readUInt16BE(family === 4 ? 22 : 42)];
}

describe.each([4, 6])('over IPv%i', (family) => {
  const path = family === 4 ? { from: 'west', to: 'east' } : { from: 'west6', to: 'east6' };

  test.each(Object.entries(PLANES))(
    '%s delivers or refuses each payload',
    async (plane, [protocol, port, carried]) => {
      for (const [name, [link, bytes]] of Object.entries(PAYLOADS)) {
        const journey = await testbed.send({ ...path, plane, link, hex: toHex(bytes) });
        if (!carried.includes(name)) {
          const reason =
            carried === COMPACT && name === 'IPv4 ICMP' ? 'compact-protocol' : 'payload-not-carried';
          expect(journey, name).toMatchObject({ outcome: 'dropped', reason, wire: [] });
          continue;
        }
        expect(journey, name).toMatchObject({ outcome: 'delivered', plane, delivered: [toHex(bytes)] });
        expect(outerOf(journey.wire.at(-1)), name).toEqual([
          carried === COMPACT ? 6 : family,
          protocol,
          port,
        ]);
      }
    },
  );
});

describe('a journey', () => {
  test('is routed by its address, within its instance, and its seed becomes the checksum', async () => {
    const journey = await testbed.send({ from: 'west', hex: toHex(ipv4(tcp({ checksum: 'seed' }))) });
    expect(journey).toMatchObject({
      to: 'east',
      plane: 'gue',
      delivered: [toHex(ipv4(tcp({ checksum: 0x7016 })))],
    });
    expect([...new Set(journey.hops.map(({ service }) => service))]).toEqual([
      'console',
      'encapsulator',
      'nic',
      'decapsulator',
    ]);
    const wrapped = journey.hops.findLast(({ service }) => service === 'encapsulator');
    expect(wrapped.layers.map(({ name }) => name)).toEqual(['ipv4', 'udp', 'gue', 'ipv4', 'tcp']);
  });

  test('never repairs a bad checksum', async () => {
    const hex = toHex(ipv4(tcp({ checksum: 0x1234 })));
    expect((await testbed.send({ from: 'west', hex })).delivered).toEqual([hex]);
  });

  test("lists the accepted planes in the sender's order", async () => {
    expect(await testbed.send({ from: 'bare', to: 'legacy' })).toMatchObject({
      plane: 'gue',
      negotiation: { offered: ['lisp-gpe', 'gue', 'lisp'], accepted: ['gue', 'lisp'] },
    });
  });

  test.each([
    ['no-common-plane', { from: 'bare', to: 'island' }],
    ['no-mapping', { from: 'west', hex: toHex(ipv4(udp(), { destination: '0ac80001' })) }],
    ['malformed-packet', { from: 'west', to: 'east', hex: '4500002800' }],
    ['malformed-packet', { from: 'west', hex: 'ff' }],
  ])('ends in a counted %s', async (reason, request) => {
    const counted = () => testbed.metric('underpass_dropped_packets_total', { reason });
    const before = await counted();
    const journey = await testbed.send(request);
    expect(journey).toMatchObject({ outcome: 'dropped', reason, delivered: [] });
    expect(journey.hops.at(-1).reason).toBe(reason);
    expect(await counted()).toBe(before + 1);
  });

  test('does not cross into another instance', async () => {
    expect((await testbed.send({ from: 'west', to: 'tenant' })).outcome).toBe('dropped');
  });

  test('brings back the ICMP error of a packet that is too big', async () => {
    const send = (size) => testbed.send({ from: 'west', to: 'legacy', plane: 'lisp', size });
    expect((await send(1464 - 28)).outcome).toBe('delivered');
    const { reason, replies } = await send(1465 - 28);
    const reply = Buffer.from(replies[0], 'hex');
    expect([reason, reply[20], reply[21], reply.readUInt16BE(26)]).toEqual(['too-big', 3, 4, 1464]);
  });

  test.each([0, 1, 1200, 9000, 60_000])('with RCO, neither host sums a payload of %i bytes', async (size) => {
    const { bytesSummed } = await testbed.send({ from: 'west', to: 'east', protocol: 'tcp', size });
    expect(Math.max(bytesSummed.senderHost, bytesSummed.receiverHost)).toBeLessThan(200);
    expect(Math.min(bytesSummed.senderNic, bytesSummed.receiverNic)).toBeGreaterThan(size);
  });

  test.each([1200, 8000])('with no offload, both hosts sum a payload of %i bytes', async (size) => {
    const { bytesSummed } = await testbed.send({ from: 'bare', to: 'legacy', protocol: 'tcp', size });
    expect(Math.min(bytesSummed.senderHost, bytesSummed.receiverHost)).toBeGreaterThan(size);
    expect(bytesSummed).toMatchObject({ senderNic: 0, receiverNic: 0 });
  });
});

describe('traffic', () => {
  test.each([
    { sizes: 'imix', flows: 50, routed: true },
    { protocol: 'tcp', sizes: [100, 1400, 30_000], flows: 3, to: 'merging' },
    { protocol: 'tcp', family: 6, plane: 'gte' },
    { protocol: 'tcp', plane: 'lisp-compact' },
  ])('a flow of %j arrives whole', async (request) => {
    const flow = await runFlow(testbed, { rate: 'max', packets: 3000, duration: 100, ...request });
    expect(flow).toMatchObject({ offered: 3000, delivered: 3000, ...SOUND });
  });

  test('a faulty link shows in the counts, which still add up', async () => {
    await testbed.patch('/v1/links/west6/east6', { loss: 0.1, corrupt: 0.1, reorder: 0.1 });
    const flow = await runFlow(testbed, {
      from: 'west6',
      to: 'east6',
      plane: 'gue',
      rate: 'max',
      packets: 2000,
    });
    await testbed.patch('/v1/links/west6/east6', { loss: null, corrupt: null, reorder: null });
    expect(Object.keys(flow.drops).sort()).toEqual(['bad-frame-check', 'link-loss']);
    expect(flow.delivered + sumOf(flow.drops)).toBe(2000);
    expect(flow).toMatchObject({ corrupt: 0, duplicate: 0 });
    expect(flow.outOfOrder).toBeGreaterThan(0);
  });

  test('a replay with no `to` spreads over sites, each flow in order', async () => {
    const destinations = ['0a020001', '0a050001', '0a060001', '0ac90001'];
    const packets = Array.from({ length: 2000 }, (_, id) =>
      ipv4(udp({ payload }), { id, destination: destinations[id % 4] }),
    );
    const replay = await testbed.post('/v1/replays?from=bare', pcapFile(packets, { linkType: 101 }));
    expect(replay).toMatchObject({ read: 2000, delivered: 1500, dropped: { 'no-mapping': 500 } });
    const arrived = readPcap(await testbed.get(replay.results.delivered.url)).packets.map(toHex);
    for (const destination of destinations.slice(0, 3)) {
      const isOfFlow = (hex) => hex.slice(32, 40) === destination;
      expect(arrived.filter(isOfFlow)).toEqual(packets.map(toHex).filter(isOfFlow));
    }
  });

  test('the paths name the plane that packets get', async () => {
    expect((await testbed.get('/v1/paths?from=east&to=merging')).paths).toMatchObject([{ plane: 'gte' }]);
    for (const { to, plane, reason } of (await testbed.get('/v1/paths?from=bare')).paths) {
      const journey = await testbed.send({ from: 'bare', to, protocol: 'tcp' });
      expect({ to, plane, reason }).toEqual({
        to,
        plane: reason ? undefined : journey.plane,
        reason: journey.reason,
      });
    }
  });
});

describe('the command line', () => {
  const run = (...args) => runCli(args, { env: { UNDERPASS_URL: testbed.url } });

  test('send exits with 0, 1 or 2', async () => {
    const [delivered, dropped, refused, flow] = await Promise.all([
      run('send', '--from', 'west', '--to', 'east', '--protocol', 'tcp', '--size', '1200'),
      run('send', '--from', 'bare', '--to', 'island', '--json'),
      run('send', '--from', 'wets', '--to', 'east'),
      run('send', '--from', 'west', '--to', 'east', '--rate', '1000', '--duration', '0.1'),
    ]);
    expect(delivered).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^delivered: west -> east on gue/),
    });
    expect([dropped.status, JSON.parse(dropped.stdout).reason]).toEqual([1, 'no-common-plane']);
    expect(refused).toMatchObject({ status: 2, stderr: expect.stringMatching(/^underpass: from: .*"west"/) });
    expect(flow).toMatchObject({ status: 0, stdout: expect.stringMatching(/delivered +100 \(gue 100\)/) });
  });

  test('replay saves what arrived', async () => {
    const [input, output] = [capturePath('oor/oor-lisp.inner.pcap'), join(folder, 'delivered.pcap')];
    const { status, stdout } = await run(
      'replay',
      input,
      '--from',
      'west',
      '--to',
      'east',
      '--delivered',
      output,
      '--json',
    );
    const sent = readPcap(input);
    expect([status, JSON.parse(stdout).delivered]).toEqual([0, sent.packets.length]);
    expect(readPcap(output).packets).toEqual(
      sent.packets.map((bytes) => bytes.slice(sent.linkType === 1 ? 14 : 0)),
    );
  });

  test('capture writes a sound file when it is interrupted', async () => {
    const output = join(folder, 'live.pcap');
    const capture = spawnCli(['capture', 'bare', 'legacy', output, '--url', testbed.url]);
    await until(() => capture.stderr().includes('capturing'));
    const { wire } = await testbed.send({ from: 'legacy', to: 'bare', size: 777 });
    await until(() => readFileSync(output).includes(Buffer.from(wire[0], 'hex')));
    expect(await capture.stop('SIGINT')).toBe(0);
    expect(readPcap(output).packets.map(toHex)).toContain(wire[0]);
  });

  test('status lists services and registrations, or says that nothing is there', async () => {
    const [up, down] = await Promise.all([
      run('status'),
      run('status', '--url', `127.0.0.1:${await freePort()}`),
    ]);
    expect(up).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/nic +\d+ +ready[\s\S]*tenant +7 +10.2.0.0\/16/),
    });
    expect(down).toMatchObject({ status: 2, stderr: expect.stringContaining('no console is listening') });
  });
});
