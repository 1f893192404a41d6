import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { ethernet, ipv4, tcp, udp } from '@support/packets.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';

const site = (number, settings = {}) => ({
  eids: [`10.${number}.0.0/16`],
  rlocs: [`192.0.2.${number}`],
  ...settings,
});
const planes = ['lisp-gpe', 'geneve', 'vxlan', 'gte'];
const trunk = (number, vlan) =>
  site(number, { eids: [`02:00:00:00:0${number}:00/40`], planes: ['vxlan'], vlanInstances: { [vlan]: 100 } });
const topology = {
  sites: {
    west: site(1, { planes, rco: true, groupPolicy: 5, ioam: { nodeId: 11 } }),
    east: site(2, { planes, rco: true, ioam: { nodeId: 22 }, ports: { vxlan: 8472, gte: 443 } }),
    sealed: site(3, { gue: { transformKey: '5a'.repeat(16) } }),
    sealed2: site(4, { gue: { transformKey: '5a'.repeat(16) } }),
    signed: site(5, { planes: ['gue', 'lisp'], gue: { hmac: { key: 'a shared secret' } } }),
    keyless: site(6, { planes: ['lisp', 'gue'], nic: { tx: 'none', zeroPass: true } }),
    trunk: trunk(7, 10),
    trunk2: trunk(8, 20),
    plain: site(9),
    stream: site(10, { planes: ['gte'] }),
    stream2: site(11, { planes: ['gte'] }),
  },
  links: [
    { between: ['west', 'east'], mtu: 1500 },
    { between: ['keyless', 'plain'], via: [{ box: 'router', zeroPass: true }] },
  ],
};

let testbed: Awaited<ReturnType<typeof startTestbed>>;
beforeAll(async () => {
  testbed = await startTestbed({ topology });
});
afterAll(() => testbed.stop());

const send = (request) => testbed.send({ from: 'west', to: 'east', ...request });
const notesOf = ({ hops }) => hops.flatMap(({ notes }) => notes).join('\n');

describe('a site with a secret', () => {
  test('takes the plane that it protects, and the start names those left out', async () => {
    const payload = pattern(64);
    const { plane, outcome, wire } = await send({
      from: 'sealed',
      to: 'sealed2',
      hex: toHex(ipv4(udp({ payload }))),
    });
    expect([plane, outcome, wire[0].includes(toHex(payload))]).toEqual(['gue', 'delivered', false]);
    expect(testbed.stderr()).toMatch(/sealed\.planes.*lisp-gpe, lisp left out/);
  });

  test('refuses, counts and logs a peer that has none', async () => {
    expect((await send({ from: 'keyless', to: 'signed' })).reason).toBe('gue-authentication');
    expect((await send({ from: 'keyless', to: 'signed', plane: 'lisp' })).outcome).toBe('dropped');
    expect(await testbed.metric('underpass_dropped_packets_total', { reason: 'gue-authentication' })).toBe(1);
    await until(() => /signed refused gue from 192.0.2.6/.test(testbed.stderr() + testbed.stdout()));
  });
});

test.each([
  ['vxlan', 8472],
  ['gte', 443],
])('%s goes to the port that the receiver names', async (plane, port) => {
  const [there, back] = [await send({ plane }), await send({ from: 'east', to: 'west', plane })];
  const portOf = ({ wire }) => viewOf(fromHex(wire[0])).getUint16(22);
  expect([there.outcome, portOf(there), back.outcome]).toEqual(['delivered', port, 'delivered']);
  expect(portOf(back)).not.toBe(port);
});

test('a trunk works both ways, and each end keeps its own VLAN', async () => {
  const frame = (to, vlan) => `020000000${to}01020000000901810000${vlan}88b5${toHex(pattern(46))}`;
  const cross = async (from, hex) => (await testbed.send({ from, link: 'ethernet', hex })).delivered;
  expect(await cross('trunk', frame(8, '0a'))).toEqual([frame(8, '14')]);
  expect(await cross('trunk2', frame(7, '14'))).toEqual([frame(7, '0a')]);
});

test("a journey shows both ends' iOAM nodes", async () => {
  expect(notesOf(await send({ hex: toHex(ipv4(udp(), { ttl: 9 })) }))).toContain(
    'iOAM trace shows node 11 at hop limit 9, then node 22 at hop limit 9.',
  );
});

test('a site can refuse a group while it runs', async () => {
  await testbed.patch('/v1/sites/east', { refuseGroups: [5] });
  const journey = await send({});
  await testbed.patch('/v1/sites/east', { refuseGroups: null });
  expect([journey.reason, notesOf(journey)]).toEqual([
    'group-refused',
    expect.stringContaining('policy is 5'),
  ]);
});

test('a journey counts what a first-hop box sums', async () => {
  const { bytesSummed } = await send({ from: 'keyless', to: 'plain', size: 1200 });
  expect([bytesSummed.box > 1200, bytesSummed.senderHost < 100, bytesSummed.senderNic]).toEqual([
    true,
    true,
    0,
  ]);
});

const inVxlan = (checksum, payload = pattern(9)) =>
  ipv4(
    udp({
      destinationPort: 4789,
      checksum,
      payload: concat(fromHex('08000000 00006400'), ethernet(ipv4(tcp({ checksum, payload })))),
    }),
  );

test.each(['lisp-gpe', 'geneve'])('%s leaves both checksums of a tunnel packet to RCO', async (plane) => {
  const journey = await send({ plane, hex: toHex(inVxlan('seed')) });
  expect([journey.wire[0].endsWith(toHex(inVxlan('seed'))), journey.delivered]).toEqual([
    true,
    [toHex(inVxlan('good'))],
  ]);
  expect(notesOf(journey)).toContain('leaves 2 checksums to the receiver');
});

test.each([
  ['whose IPv4 header Windows left unsummed', ipv4(tcp({ checksum: 'seed', payload: pattern(4000) })), 4000],
  ['of over 64 kB, in VXLAN', inVxlan('seed', pattern(80_000)), 80_000],
])('a replay cuts TCP %s into sound segments', async (_name, packet, size) => {
  viewOf(packet).setUint16(10, 0);
  // A UDP length that overflows is written as zero.
  if (size > 0xffff) viewOf(packet).setUint16(24, 0);
  const { results } = await testbed.post(
    '/v1/replays?from=west&to=east',
    pcapFile([packet], { linkType: 101 }),
  );
  const { packets } = readPcap(await testbed.get(results.delivered.url));
  const headers = packet.length - size;
  expect(Buffer.concat(packets.map((piece) => piece.subarray(headers))).equals(pattern(size))).toBe(true);
  const [piece] = packets;
  const payload = piece.subarray(headers);
  expect(piece).toEqual(size === 4000 ? ipv4(tcp({ payload })) : inVxlan('good', payload));
});

test('a GTE connection that its receiver closes is opened again', async () => {
  const cookie = '5a'.repeat(8);
  await testbed.patch('/v1/sites/stream', { gue: { cookie } });
  const cross = () => send({ from: 'stream', to: 'stream2' });
  expect((await cross()).reason).toBe('gue-authentication');
  await testbed.patch('/v1/sites/stream2', { gue: { cookie } });
  const journey = await cross();
  expect([journey.outcome, notesOf(journey)]).toEqual([
    'delivered',
    expect.stringContaining('A new connection'),
  ]);
});

describe("GTE's options, by patch", () => {
  const packet = ipv4(udp({ payload: pattern(12) }));
  const bare = ipv4(udp({ payload: pattern(12) }), { source: 'c0000201', destination: 'c0000202' });

  test.each([
    [{ variant: 1, lengthSize: 1 }, packet, `28${toHex(packet)}`, /variant 1.*1-byte length/],
    [{ lengthSize: 2, template: true }, packet, `0028${toHex(packet)}`, /length size and the template/],
    [
      { flavour: 'transport' },
      bare,
      `0000001c0111008084040000${toHex(bare.subarray(20))}`,
      /20 bytes are not sent/,
    ],
  ])('%j shows on the wire and in the journey', async (gte, sent, message, note) => {
    for (const name of ['west', 'east'])
      await testbed.patch(`/v1/sites/${name}`, {
        gte: { variant: null, lengthSize: null, template: null, ...gte },
      });
    const journey = await send({ plane: 'gte', hex: toHex(sent) });
    expect([journey.wire.at(-1).slice(-message.length), journey.delivered[0].slice(24)]).toEqual([
      message,
      toHex(sent).slice(24),
    ]);
    expect(notesOf(journey)).toMatch(note);
  });
});
