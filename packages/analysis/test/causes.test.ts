import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { examined, recordsOf } from '@support/analysis.ts';
import { concat, fromHex, pattern, viewOf } from '@support/bytes.ts';
import { ethernet, ipv4, ipv6, raw, slowSum, tcp, udp } from '@support/packets.ts';
import { ROOT } from '@support/paths.ts';
import { INNER, inUdp, inVxlan, SAMPLES, SEEDED, zeroHeader } from '@support/tunnel-samples.ts';
import { fragmentsOf } from '@support/wrapper-samples.ts';
import { Examiner } from '@underpass/analysis';
import { CAUSES } from '@underpass/inspect';
import { describe, expect, test } from 'vitest';

const holding = (checksum) => ipv4(tcp({ checksum }));
const cut = (packet) => ({ bytes: packet.subarray(0, 96), originalLength: packet.length });
const checksumOf = (packet, at = 36) => viewOf(packet).getUint16(at);
const quoting = (packet) => {
  const error = concat(fromHex('0303 0000 00000000'), packet);
  viewOf(error).setUint16(2, ~slowSum(error));
  return ipv4(raw(1, error));
};
/** As a NAT that mends only the IPv4 header leaves a packet. */
const translated = (packet) => ipv4(raw(packet[9], packet.subarray(20)), { source: 'c0000263' });
const long = (checksum) => ipv4(tcp({ payload: pattern(1460), checksum }));
const SIZES = [10, 20, 30];
const SEGMENT_ROUTE = { type: 43, bytes: fromHex('0602 0401 00000000 20010db8000900000000000000000001') };

/** The packets of each row of the manual's table. */
const EXAMPLES = {
  mismatch: [holding(0x1234)],
  'sealed-seed': [inVxlan(SEEDED)],
  'foreign-seed': SIZES.map((size) => translated(ipv4(tcp({ payload: pattern(size), checksum: 'seed' })))),
  'adjusted-zero': SIZES.map((size) => ipv4(udp({ payload: pattern(size), checksum: 0x4a5e }))),
  'constant-field': [1, 2, 3].map((sequence) => ipv4(tcp({ sequence, checksum: 0x4a5e }))),
  stale: SIZES.map((size) => translated(ipv4(tcp({ payload: pattern(size) })))),
  swapped: [holding(0x1670)],
  uncomplemented: [holding(0x8fe9)],
  'no-pseudo-header': [holding(0x8435)],
  'next-hop': [ipv6(tcp(), { extension: SEGMENT_ROUTE })],
  padding: [concat(ethernet(holding(0x7016 - 0x0102)), fromHex('0102'))],
  adler: [ipv4(raw(132, fromHex('03e807d0 00000001 190301d3 0b000004')))],
  'zero-header': [zeroHeader(INNER)],
  'never-written': [holding(0)],
  'zero-over-ipv6': [ipv6(udp({ checksum: 0 }))],
  'wrong-remote': [ipv4(inUdp(6080, '01040200 00140024', INNER))],
  'uncovered-remote': [ipv4(inUdp(6080, '01040200 00140024', SEEDED, { checksum: 0 }))],
  'quoted-header': [quoting(INNER.with(8, 1))],
  malformed: [ipv6(tcp()).with(5, 60)],
  cut: [cut(long('good'))],
  'cut-seed': [cut(long('seed'))],
  'cut-and-impossible': [{ ...cut(ipv4(tcp({ payload: pattern(1960) }))), originalLength: 1500 }],
  'seed-on-arrival': [{ bytes: SEEDED, direction: 'in' }],
  'seed-outgoing': [{ bytes: SEEDED, direction: 'out' }],
  seed: [holding(0x141f)],
  'seed-without-length': [holding(0x140b)],
  'header-offload': [zeroHeader(SEEDED)],
  unwritten: [{ bytes: holding(0), direction: 'out' }],
  'marked-offload': [{ bytes: holding(0x1234), offload: 'checksum-pending' }],
  'marked-valid': [{ bytes: holding(0x1234), offload: 'checksum-verified' }],
  'local-offload': [inVxlan(SEEDED, { checksum: checksumOf(inVxlan(INNER), 26) })],
  'zero-pass': [SAMPLES.zeroPass],
  unread: [ipv4(raw(50, pattern(24)))],
  'unknown-route': [ipv6(tcp(), { extension: { type: 43, bytes: fromHex('0600 fd01 00000000') } })],
  'compressed-sid': [
    ipv6(tcp(), {
      destination: 'fcbbbb00000100020003000000000000',
      finalDestination: 'fcbbbb00000300000000000000000000',
    }),
  ],
  mislabelled: [
    { bytes: concat(fromHex('0801'), pattern(22), fromHex('aaaa03 000000 0800'), INNER), linkType: 1 },
  ],
  'missing-fragment': fragmentsOf(long('good'), 800).slice(0, 1),
  'tunnel-fragmented': fragmentsOf(inVxlan(long('good')), 1480),
  guessed: [inVxlan(INNER, {}, 8473)],
  remote: [ipv4(inUdp(6080, '01040200 00140024', SEEDED))],
  zero: [ipv4(udp({ checksum: 0 }))],
  fragment: fragmentsOf(long('good'), 800),
  quoted: [quoting(holding(0x1234))],
};

describe.each(Object.keys(CAUSES).filter((cause) => cause !== 'matches'))('%s', (cause) => {
  test('is found in its example, and is in the manual', () => {
    expect(examined(EXAMPLES[cause]).findings.map((finding) => finding.cause)).toContain(cause);
    const manual = readFileSync(join(ROOT, 'docs/reference/capture-tools.md'), 'utf8');
    expect(manual).toContain(`| \`${cause}\` | \`${CAUSES[cause].verdict}\` |`);
  });
});

describe("a flow's other packets", () => {
  test.each(['foreign-seed', 'adjusted-zero', 'constant-field', 'stale'])(
    'explain even the first, for %s',
    (cause) => {
      expect(examined(EXAMPLES[cause]).causes).toEqual([cause, cause, cause]);
    },
  );

  test('correct the summary when they come in a later batch', () => {
    const examiner = new Examiner();
    for (const record of recordsOf(EXAMPLES.stale)) examiner.examine([record]);
    expect(examiner.summary.groups()).toMatchObject([
      { cause: 'stale', packets: 3, rows: [{ packets: 3, first: 1 }] },
    ]);
  });

  test('may be those of the same two hosts', () => {
    const queries = SIZES.map((size) => udp({ sourcePort: size, payload: pattern(size), checksum: 'seed' }));
    expect(new Set(examined(queries.map((query) => translated(ipv4(query)))).causes)).toEqual(
      new Set(['foreign-seed']),
    );
  });

  test('do not explain flipped bits, even in copies of one packet', () => {
    const sound = ipv4(udp({ payload: pattern(64) }));
    const flipped = (index) => sound.with(28 + (index % 64), sound[28 + (index % 64)] ^ (1 << (index % 7)));
    const { causes } = examined(
      Array.from({ length: 400 }, (_, index) => (index % 2 ? sound : flipped(index))),
    );
    expect(new Set(causes)).toEqual(new Set(['', 'mismatch']));
  });
});

test('one match is likely, several are sure, and one among thousands of wrong checksums is doubtful', () => {
  const levelOf = (packets) =>
    examined(packets)
      .summary.groups()
      .find(({ cause }) => cause === 'swapped').certainty.level;
  const swapped = holding(0x1670);
  const noise = Array(2000).fill(holding(0x1234));
  expect([[swapped], [swapped, swapped], [...noise, swapped]].map(levelOf)).toEqual([
    'likely',
    'sure',
    'doubtful',
  ]);
});
