import { readdirSync, readFileSync } from 'node:fs';
import { recordsIn, recordsOf } from '@support/analysis.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { capturePath } from '@support/paths.ts';
import { SAMPLES } from '@support/tunnel-samples.ts';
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
    const { start, layers } = decoder.decode(record);
    const isTiled = layers.reduce((end, { length }) => end + length, start) === record.bytes.length;
    return count(examiner.examine([record])) && isTiled && isSound;
  });
  fc.assert(property, mutationRuns(4000));
  unwrapper.finish();
  expect([count(examiner.finish()), reported, examiner.summary.packets]).toEqual([true, given, given]);
});
