import { concat, fromHex, pattern, viewOf } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { path } from '@support/engine.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { checkedGue, INNER, inUdp, linkOf, SAMPLES, SEEDED } from '@support/tunnel-samples.ts';
import { describe, expect, test } from 'vitest';
import { CAUSES, ChecksumJudge, verdictOf } from '../src/index.ts';

const checker = new ChecksumJudge();
const judge = (bytes, options = {}) => checker.judge(bytes, { link: linkOf(bytes), ...options });
const verdicts = (...args) =>
  judge(...args)
    .map(({ layer, cause }) => `${layer} ${CAUSES[cause].verdict}`)
    .join(', ');
const inVxlan = (frame, options = {}) => ipv4(inUdp(4789, '08000000 00006400', frame, options));
const changed = (bytes, at) => bytes.with(at, bytes.at(at) ^ 0x10);

test('a Home Address option gives the pseudo-header its source, as Scapy has it', () => {
  const header = '6000000000203c4020010db800010000000000000000000120010db8000200000000000000000001';
  expect(
    verdicts(fromHex(`${header} 110201020000c91020010db8000900000000000000000009 03e807d00008989f`)),
  ).toBe('udp good');
});

test.each([
  [0x141f, 'seed', 'partial'],
  [0x140b, 'seed-without-length', 'partial'],
  [0x7016, 'matches', 'good'],
  [0x1234, 'mismatch', 'bad'],
])('TCP holding %i is a %s, and so %s', (found, cause, verdict) => {
  const findings = judge(ipv4(tcp({ checksum: found })));
  expect(findings[1]).toMatchObject({ layer: 'tcp', cause, offset: 36, found, expected: 0x7016 });
  expect(verdictOf(findings)).toBe(verdict);
  expect(checker.completed()).toEqual(verdict === 'partial' ? INNER : undefined);
});

describe('a sum of zero', () => {
  test.each([
    [ipv6, udp, '98ab', 0xffff],
    [ipv4, udp, 'e01d', 0xffff],
    [ipv4, tcp, '7014', 0x0000],
  ])('is completed as the protocol wants it (%#)', (ip, transport, payload, expected) => {
    expect(judge(ip(transport({ payload: fromHex(payload), checksum: 'seed' }))).at(-1).expected).toBe(
      expected,
    );
  });

  test.each([0x0000, 0xffff])('is good in TCP as %i', (checksum) => {
    expect(verdicts(ipv4(tcp({ payload: fromHex('7014'), checksum })))).toBe('ipv4 good, tcp good');
  });

  test('is good in an IPv4 header', () => {
    expect(judge(ipv4(udp(), { id: 0x67cd, ttl: 63 }))[0]).toMatchObject({ cause: 'matches', found: 0 });
  });
});

const PADDED = concat(ethernet(INNER), fromHex('aaaaaaaaaaaa'));
const sctp = (checksum) => ipv4(raw(132, fromHex(`03e807d0 00000001 ${checksum} 0b000004`)));
const fragmentHeader = (word) => ({ type: 44, bytes: fromHex(`1100 ${word} 00000001`) });

test.each([
  ['an odd length', ipv4(udp({ payload: Buffer.from('abc'), checksum: 0x1bb9 })), 'ipv4 good, udp good'],
  ['padding', PADDED, 'ipv4 good, tcp good'],
  ['padding in VXLAN', inVxlan(PADDED), 'ipv4 good, udp good, ipv4 good, tcp good'],
  ['damaged padding in VXLAN', changed(inVxlan(PADDED), -1), 'ipv4 good, udp bad, ipv4 good, tcp good'],
  ['IPv4 options', SAMPLES.ipv4Options, 'ipv4 good, tcp good'],
  ['a routing header', SAMPLES.ipv6Extensions, 'udp good'],
  ['no UDP checksum', ipv4(udp({ checksum: 0 })), 'ipv4 good, udp absent'],
  ['no UDP checksum over IPv6', ipv6(udp({ checksum: 0 })), 'udp bad'],
  [
    'no UDP checksum on an IPv6 tunnel',
    ipv6(inUdp(6080, '', INNER, { checksum: 0 })),
    'udp absent, ipv4 good, tcp good',
  ],
  ['a first fragment', ipv4(tcp({ checksum: 'seed' }), { fragment: 0x2000 }), 'ipv4 good, tcp fragment'],
  ['a later fragment', ipv4(udp(), { fragment: 5 }), 'ipv4 good, udp fragment'],
  ['an IPv6 fragment', ipv6(udp(), { extension: fragmentHeader('0001') }), 'udp fragment'],
  ['an atomic fragment', ipv6(udp(), { extension: fragmentHeader('0000') }), 'udp good'],
  ['SCTP', sctp('18f4fb0e'), 'ipv4 good, sctp good'],
  ['damaged SCTP', sctp('18f4fb0f'), 'ipv4 good, sctp bad'],
  ['a GRE checksum', SAMPLES.greAll, 'ipv4 good, gre good, ipv4 good, tcp good'],
  [
    "GUE's own checks",
    SAMPLES.gueChecked,
    'ipv4 good, udp good, gue good, gue-crc good, ipv4 good, tcp good',
  ],
  [
    "damage under GUE's own checks",
    changed(SAMPLES.gueChecked, -1),
    'ipv4 good, udp bad, gue bad, gue-crc bad, ipv4 good, tcp bad',
  ],
  ['an ICMP error', SAMPLES.tooBig, 'ipv4 good, icmp good, ipv4 good'],
  ['a damaged IP version', changed(ethernet(INNER), 14), 'ipv4 malformed'],
  ['a damaged UDP length', changed(ipv4(udp()), 24), 'ipv4 good, udp malformed'],
  ['RCO in a shim', SAMPLES.gpeShims, 'udp good, ipv4 good, tcp rco'],
  ['RCO in GUE', SAMPLES.gueExtensions, 'ipv4 good, udp good, ipv4 good, tcp rco'],
  ['RCO in Geneve', SAMPLES.geneveRemote, 'ipv4 good, udp good, ipv4 good, tcp rco'],
  [
    'RCO over a finished checksum',
    ipv4(inUdp(6080, '01040200 00140024', INNER)),
    'ipv4 good, udp good, ipv4 good, tcp bad',
  ],
  [
    'RCO from the wrong start',
    ipv4(inUdp(6080, '01040200 00160024', SEEDED)),
    'ipv4 good, udp good, ipv4 good, tcp bad',
  ],
  ['zero-pass', SAMPLES.zeroPass, 'ipv4 good, tcp partial'],
  ['over 64 kB', ipv6(tcp({ payload: pattern(80000) })), 'tcp good'],
])('%s', (_, packet, expected) => {
  expect(verdicts(packet)).toBe(expected);
});

test.each(['gue-remcsum', 'vxlan-remcsum', 'vxlan-remcsum-gso'])('%s expects what Linux derived', (name) => {
  const inner = readPcap(capturePath(`linux/${name}.inner.pcap`)).packets;
  for (const [index, packet] of readPcap(capturePath(`linux/${name}.outer.pcap`)).packets.entries()) {
    const { layer, cause, offset, expected } = judge(packet).at(-1);
    expect(cause).toBe(layer.startsWith('icmp') ? 'matches' : 'remote');
    expect(expected).toBe(viewOf(inner[index]).getUint16(inner[index].length - packet.length + offset));
    expect(checker.completed()).toBeUndefined();
  }
});

test.each([
  ['TCP', ethernet(ipv4(tcp({ payload: pattern(9) })))],
  ['a tunnel with no outer checksum', inVxlan(ethernet(INNER), { checksum: 0 })],
  ['a packet with no length', ipv4(tcp({ payload: pattern(70000) }))],
])('%s is truncated, never bad, wherever the snap length falls', (_, packet) => {
  for (let length = 0; length < Math.min(packet.length, 100); length++) {
    const findings = checker.judge(packet.subarray(0, length), {
      link: linkOf(packet),
      originalLength: packet.length,
    });
    expect(verdictOf(findings)).toBe('truncated');
  }
});

describe('completing', () => {
  const FINISHED = inVxlan(ethernet(INNER));
  const localOffload = viewOf(FINISHED).getUint16(26);

  test.each([
    ['a seed', 'seed', 'partial'],
    ['computed by Local Checksum Offload', localOffload, 'partial'],
  ])('an inner seed under an outer checksum that is %s', (_, checksum, outer) => {
    expect(verdicts(inVxlan(ethernet(SEEDED), { checksum }))).toBe(
      `ipv4 good, udp ${outer}, ipv4 good, tcp partial`,
    );
    expect(checker.completed()).toEqual(FINISHED);
  });

  test('an inner seed under an outer checksum that was finished over it is bad, and is left alone', () => {
    expect(judge(inVxlan(ethernet(SEEDED))).at(-1).cause).toBe('sealed-seed');
    expect(checker.completed()).toBeUndefined();
  });

  test.each([0x1234, 0])('an outer checksum of %i keeps its value', (checksum) => {
    judge(inVxlan(ethernet(SEEDED), { checksum }));
    expect(checker.completed()).toEqual(inVxlan(ethernet(INNER), { checksum }));
  });

  test('a bad inner checksum stays bad under an outer seed', () => {
    const frame = ethernet(ipv4(tcp({ checksum: 0x1234 })));
    expect(verdictOf(judge(inVxlan(frame, { checksum: 'seed' })))).toBe('bad');
    expect(checker.completed()).toEqual(inVxlan(frame));
  });

  test("GUE's checksum and CRC follow the bytes under them", () => {
    const withoutOuter = (packet) => packet.with(26, 0).with(27, 0);
    judge(withoutOuter(checkedGue(SEEDED)));
    expect(checker.completed()).toEqual(withoutOuter(checkedGue(INNER)));
  });

  test('SCTP gets its CRC', () => {
    expect(verdicts(sctp('00000000'))).toBe('ipv4 good, sctp partial');
    expect(checker.completed()).toEqual(sctp('18f4fb0e'));
  });
});

test.each([
  [
    'gue',
    { gue: { checksum: true, crc: true, natChecksum: true, hmac: { keyId: 1, key: pattern(32) } } },
    'udp good, gue good, gue-crc good',
  ],
  ['nvgre', { greChecksum: true }, 'gre good'],
  ['lisp-gpe', { groupPolicy: 5, ioam: { nodeId: 1, slots: 3 } }, 'udp good'],
  ['geneve', { geneveOptions: [{ class: 1, type: 2, data: pattern(8) }] }, 'udp good'],
])('the judge and the engine agree about RCO on %s', (plane, settings, outer) => {
  const [packet] = path(plane, { family: 6, settings: { ...settings, rco: true } }).send(SEEDED).wire;
  expect(verdicts(packet)).toBe(`${outer}, ipv4 good, tcp rco`);
});
