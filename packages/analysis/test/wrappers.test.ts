import { decoded, examined, namesOf, unwrapped } from '@support/analysis.ts';
import { concat, fromHex, pattern } from '@support/bytes.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import { INNER, inUdp } from '@support/tunnel-samples.ts';
import { WRAPPERS } from '@support/wrapper-samples.ts';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

describe.each(Object.entries(WRAPPERS))('%s', (_, { ip, wrap, layers, isFrame }) => {
  const inner = (checksum) => ip(tcp({ payload: pattern(9), checksum }));
  const sound = wrap(inner('good'));

  test('is seen through', () => {
    expect(namesOf(decoded([sound])[0])).toBe(`ethernet ${layers} ${ip.name} tcp payload`);
    expect(examined([sound, wrap(inner(0x1234))]).causes).toEqual(['', 'mismatch']);
    const { packets, hasFinding } = unwrapped([sound]);
    expect([packets, hasFinding]).toEqual([[isFrame ? ethernet(inner('good')) : inner('good')], false]);
  });

  test('is truncated when the snap length cut it, and malformed when it is short of its own lengths', () => {
    const parts = Array.from({ length: sound.length - 1 }, (_, index) => sound.subarray(0, index + 1));
    const cut = parts.map((bytes) => ({ bytes, originalLength: sound.length }));
    expect(new Set(examined(cut).verdicts)).toEqual(new Set(['truncated']));
    // Only a sound packet shows what a pseudowire carries.
    const verdict = layers === 'mpls ethernet' ? 'unchecked' : 'malformed';
    expect(examined([sound.subarray(0, -3)]).verdicts).toEqual([verdict]);
    expect(unwrapped(cut)).toMatchObject({ hasFinding: false, records: { length: cut.length } });
  });
});

test('--all strips every layer, and one run without it the outermost tunnel', () => {
  const gre = ipv6(raw(47, concat(fromHex('00000800'), INNER)));
  const mpls = WRAPPERS.MPLS.wrap(gre);
  const packet = WRAPPERS.PPPoE.wrap(ipv4(inUdp(4789, '08000000 00006400', mpls)));
  expect(unwrapped([packet]).packets).toEqual([mpls]);
  expect(unwrapped([packet, INNER], { all: true })).toMatchObject({
    packets: [INNER, INNER],
    text: 'read 2 packets, decapsulated 1, passed 1 unchanged',
  });
});

test.each([
  ['a keepalive reply', ipv4(raw(47, fromHex('00000000')))],
  ['NHRP', ipv4(raw(47, concat(fromHex('00002001'), pattern(40))))],
  ["PPP's own negotiation", ipv4(raw(47, fromHex('3001880b 0008 0007 00000001 ff03c021 09010004')))],
  ['ARP in Geneve', ipv4(inUdp(6081, '00000806 00006400 0001 0800 06 04 0001', pattern(20)))],
])('a tunnel that holds no packet, but %s, is no finding', (_, packet) => {
  expect(unwrapped([packet])).toMatchObject({ packets: [packet], hasFinding: false });
  expect(examined([packet]).summary.hasFault).toBe(false);
});

test('a wrapper with a bad checksum is opened, and one with an impossible length is kept', () => {
  const gtp = WRAPPERS['GTP-U'].wrap(INNER);
  expect(unwrapped([gtp.with(40, gtp[40] ^ 1)])).toMatchObject({ packets: [INNER], hasFinding: true });
  expect(unwrapped([gtp.with(45, 200)])).toMatchObject({ packets: [gtp.with(45, 200)], hasFinding: true });
});

describe('a tunnel on another port', () => {
  const HEADERS = { vxlan: '08000000 00006400', geneve: '00006558 00006400', gue: '00040000', gue1: '' };
  const innerOf = (plane, packet = INNER) => (plane.startsWith('gue') ? packet : ethernet(packet));

  test.each(Object.entries(HEADERS))('is recognised as %s, and said to be', (plane, header) => {
    const packet = ipv4(inUdp(19523, header, innerOf(plane)));
    expect(decoded([packet])[0].layers[2]).toMatchObject({
      name: plane,
      summary: expect.stringContaining('by its content'),
    });
    expect(examined([packet]).findings).toMatchObject([
      { cause: 'guessed', detail: expect.stringContaining('19523') },
    ]);
    expect(unwrapped([packet]).packets).toEqual([innerOf(plane)]);
  });

  test('needs strong evidence, or an earlier packet that gave it, or its name', () => {
    const [sound, damaged] = [INNER, INNER.with(8, 1)].map((each) =>
      ipv4(inUdp(8473, HEADERS.vxlan, ethernet(each))),
    );
    expect(examined([damaged, sound, damaged]).verdicts).toEqual(['good', 'good', 'bad']);
    expect(examined([damaged], { port: new Map([[8473, 'vxlan']]) }).causes).toEqual(['mismatch']);
  });

  test("is never seen in ordinary UDP, even behind a tunnel's header", () => {
    const start = fc.constantFrom('', '45', '4500', '60', ...Object.values(HEADERS)).map(fromHex);
    const datagram = fc
      .tuple(
        fc.integer({ min: 7000, max: 8000 }),
        start,
        fc.noBias(fc.uint8Array({ minLength: 20, maxLength: 120, size: 'max' })),
      )
      .map(([destinationPort, ...parts]) => ipv4(udp({ destinationPort, payload: concat(...parts) })));
    expect(new Set(examined(fc.sample(datagram, 5000)).causes)).toEqual(new Set(['']));
  });

  test("is not seen in a DNS answer to a client that chose a plane's port", () => {
    const answer = ipv4(
      udp({ sourcePort: 53, destinationPort: 6081, payload: concat(fromHex('9a4e8180'), pattern(30)) }),
    );
    expect(namesOf(decoded([answer])[0])).toBe('ipv4 udp payload');
  });
});
