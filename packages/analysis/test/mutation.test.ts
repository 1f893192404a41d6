import { readdirSync, readFileSync } from 'node:fs';
import { recordsIn, recordsOf, unwrapped } from '@support/analysis.ts';
import { toHex } from '@support/bytes.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { ethernet, ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { inUdp, inVxlan, SAMPLES, SEEDED, zeroHeader } from '@support/tunnel-samples.ts';
import { fragmentsOf, WRAPPED_SAMPLES } from '@support/wrapper-samples.ts';
import { Decoder, Examiner, Unwrapper } from '@underpass/analysis';
import fc from 'fast-check';
import { expect, test } from 'vitest';

const cases = await Promise.all(
  readdirSync(capturePath('cases')).map((name) => recordsIn(readFileSync(capturePath(`cases/${name}`)))),
);
const fragments = [SAMPLES.geneveRemote, SAMPLES.gpeShims, SAMPLES.gteMessages].flatMap((each, id) =>
  fragmentsOf(each, 48, id),
);
const sources = [
  ...cases.flat(),
  ...recordsOf([...Object.values(SAMPLES), ...WRAPPED_SAMPLES, ...fragments, ...fragments]),
];
const mutants = fc.oneof(
  ...sources
    .filter(({ bytes }) => bytes.length < 2000)
    .map((record) =>
      fc
        .tuple(mutationsOf([record.bytes], 200), fc.constantFrom(0, 0, 0, 30))
        .map(([bytes, missing]) => ({ ...record, bytes, originalLength: bytes.length + missing })),
    ),
);

test('any record gets one report, layers that tile it, and no output longer than it claims', {
  timeout: 0,
}, () => {
  const examiner = new Examiner({ labels: true, onFixed: () => {} });
  const decoder = new Decoder();
  let isSound = true;
  const write = ({ bytes, originalLength }) => {
    isSound &&= bytes.length <= originalLength;
  };
  const unwrapper = new Unwrapper(write, { all: true });
  let [given, reported] = [0, 0];
  const count = (reports) => reports.every(({ index }) => index === ++reported);
  const property = fc.property(mutants, (record) => {
    unwrapper.unwrap({ ...record, seconds: given++ >> 4 });
    decoder.follower.take(record);
    const [{ start, layers }] = decoder.takePackets();
    const isTiled = layers.reduce((end, { length }) => end + length, start) === record.bytes.length;
    return count(examiner.examine([record])) && isTiled && isSound;
  });
  fc.assert(property, mutationRuns(4000));
  unwrapper.finish();
  expect([count(examiner.finish()), reported, examiner.summary.packets]).toEqual([true, given, given]);
});

test('a damaged record behind a sound one is stripped alike by the direct and the general code', {
  timeout: 0,
}, () => {
  const samples = ['lispNonce', 'gpeShims', 'gpeNsh', 'gueChecked', 'gueExtensions', 'geneveRemote'].map(
    (name) => SAMPLES[name],
  );
  // With no outer checksum, a change does not by itself send the record the long way.
  const unsummed = ['08000000 00006400', '00006558 00006400'].map((header, index) =>
    ethernet(
      ipv4(
        inUdp([4789, 6081][index], header, ethernet(ipv4(udp({ checksum: 0x141e ^ 1 }))), { checksum: 0 }),
      ),
    ),
  );
  const sample = fc.constantFrom(...samples, ...unsummed, ...unsummed);
  const pairs = fc.sample(
    sample.chain((bytes) => fc.tuple(fc.constant(bytes), mutationsOf([bytes], 130))),
    mutationRuns(1500),
  );
  const records = pairs.flatMap(([sound, changed], place) =>
    [sound, changed].map((bytes) => ({ bytes, linkType: sound[0] === 2 ? 1 : 101, seconds: 100 * place })),
  );
  const outputOf = (direct) => {
    const { packets, text } = unwrapped(records, { direct });
    return [packets.map(toHex), text];
  };
  expect(outputOf(true)).toEqual(outputOf(false));
});

test.each([
  ['a seed over IPv4', SEEDED, ipv4(tcp())],
  ['a seed over IPv6', ipv6(tcp({ checksum: 'seed' })), ipv6(tcp())],
  ['a seed without its length', ipv4(tcp({ checksum: 0x140b })), ipv4(tcp())],
  [
    'only its IPv4 header left to the NIC',
    zeroHeader(ipv4(tcp({ checksum: 1 }))),
    ipv4(tcp({ checksum: 1 })),
  ],
])('TCP with %s is completed under an outer header that needs no remark', (_name, unfinished, finished) => {
  const tunnelled = [zeroHeader(SEEDED), unfinished].map((packet) => inVxlan(packet, { checksum: 0 }));
  const { packets } = unwrapped(tunnelled);
  expect(toHex(packets[1])).toBe(toHex(ethernet(finished)));
});
