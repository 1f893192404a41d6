import { decoded, examined, namesOf, recordsOf, unwrapped } from '@support/analysis.ts';
import { pattern } from '@support/bytes.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import { INNER, inUdp } from '@support/tunnel-samples.ts';
import { fragmentsOf } from '@support/wrapper-samples.ts';
import { Examiner } from '@underpass/analysis';
import fc from 'fast-check';
import { expect, test } from 'vitest';

const frame = (checksum) => ethernet(ipv4(tcp({ payload: pattern(300), checksum })));
const inVxlan = (ip, inner) => ip(inUdp(4789, '08000000 00006400', inner));
const WHOLE = ipv4(udp({ payload: pattern(60) }));
const PLAIN = fragmentsOf(ipv4(udp({ payload: pattern(100) })), 64);

test('a datagram is judged, decoded and opened with the fragment that completes it, in any order', () => {
  const fragments = fc
    .tuple(fc.constantFrom(ipv4, ipv6), fc.integer({ min: 1, max: 40 }))
    .chain(([ip, words]) => {
      const all = fragmentsOf(inVxlan(ip, frame(0x1234)), words * 8);
      return fc.shuffledSubarray(all, { minLength: all.length });
    });
  const property = fc.property(fragments, (packets) => {
    expect(examined(packets).verdicts).toEqual([...Array(packets.length - 1).fill('good'), 'bad']);
    expect(namesOf(decoded(packets).at(-1).reassembled[0])).toMatch(
      /^ipv. udp vxlan ethernet ipv4 tcp payload$/,
    );
    expect(unwrapped(packets).packets).toEqual([frame(0x1234)]);
  });
  fc.assert(property, { numRuns: 15 });
});

test('fragments inside fragments are reassembled too', () => {
  const inner = fragmentsOf(inVxlan(ipv4, frame(0x1234)), 200);
  const packets = inner.flatMap((each, id) => fragmentsOf(ipv4(raw(4, each)), 120, id));
  expect(examined(packets).verdicts).toEqual(['good', 'good', 'good', 'bad']);
  expect(unwrapped(packets).packets).toEqual(inner);
  expect(unwrapped(packets, { all: true }).packets).toEqual([frame(0x1234)]);
});

test("fragments that are no tunnel's pass through decap unchanged and in order", () => {
  const tunnel = inVxlan(ipv4, frame('good'));
  const lone = fragmentsOf(tunnel, 200, 9)[0];
  const { packets, text } = unwrapped([PLAIN[1], lone, tunnel, PLAIN[0], INNER]);
  expect(packets).toEqual([PLAIN[1], lone, frame('good'), PLAIN[0], INNER]);
  expect(text).toContain('kept 1 fragment of');
});

test('a fragment that comes after a minute completes nothing', () => {
  const at = (seconds) => examined([PLAIN[0], { bytes: PLAIN[1], seconds }]).verdicts;
  expect([at(60), at(61)]).toEqual([
    ['good', 'good'],
    ['unchecked', 'unchecked'],
  ]);
});

test('a capture that shows each fragment twice has none missing', () => {
  expect(examined([PLAIN[0], PLAIN[0], PLAIN[1], PLAIN[1]]).verdicts).toEqual(Array(4).fill('good'));
});

test('a lone fragment still shows a bad header inside it', () => {
  const [first] = fragmentsOf(inVxlan(ipv4, frame('good').with(22, 1)), 200);
  expect(examined([first]).verdicts).toEqual(['bad']);
});

test('fragments that add up to over 65,535 bytes are malformed', () => {
  const packets = fragmentsOf(ipv4(raw(17, pattern(65600))), 32768);
  packets.splice(1, 2, ipv4(raw(17, pattern(32832)), { id: 7, fragment: 4096 }));
  expect(examined(packets).verdicts).toEqual(['good', 'malformed']);
});

test.each([
  ['datagrams', Array.from({ length: 4097 }, (_, id) => ipv4(raw(17, pattern(8)), { id, fragment: 1 })), 1],
  ['packets behind a fragment', [PLAIN[0], ...Array(65536).fill(INNER)], 65537],
])('the %s that wait are bounded', (_, packets, released) => {
  const examiner = new Examiner();
  const records = recordsOf(packets);
  expect(examiner.examine(records.slice(0, -1))).toEqual([]);
  const reports = examiner.examine(records.slice(-1));
  expect([reports.length, reports[0].verdict]).toEqual([released, 'unchecked']);
});

test.each([
  ['IP', () => fragmentsOf(inVxlan(ipv4, frame('good')), 200), frame('good')],
  [
    'GUE',
    () => [
      ipv4(inUdp(6080, '02040800 0001 04 0000000007', WHOLE.subarray(0, 48))),
      ipv4(inUdp(6080, '023b0800 0030 04 0000000007', WHOLE.subarray(48))),
    ],
    WHOLE,
  ],
])('check and decap agree on %s fragments that were each captured twice', (_, fragments, inner) => {
  const twice = fragments().flatMap((fragment) => [fragment, fragment]);
  expect(new Set(examined(twice).verdicts)).toEqual(new Set(['good']));
  expect(unwrapped(twice)).toMatchObject({
    packets: [inner],
    hasFinding: false,
    text: 'read 4 packets, decapsulated 1, reassembled 4 fragments',
  });
});

test('a bare segment in GUE fragments is mended for the NAT that it crossed', () => {
  const segment = WHOLE.subarray(20);
  // The last field holds the sum of the addresses that the sender used, 10.1.0.1 and 10.2.0.1.
  const packets = [
    inUdp(6080, '03110880 0001 11 0000000007 14050000', segment.subarray(0, 48)),
    inUdp(6080, '033b0880 0030 11 0000000007 14050000', segment.subarray(48)),
  ].map((datagram) => ipv4(datagram, { source: 'c6336401' }));
  expect(examined(packets).verdicts).toEqual(['good', 'good']);
  expect(examined(unwrapped(packets).packets).verdicts).toEqual(['good']);
});
