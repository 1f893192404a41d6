import { readdirSync } from 'node:fs';
import { readPcap } from '@support/capture-files.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { capturePath } from '@support/paths.ts';
import { linkOf, SAMPLES } from '@support/tunnel-samples.ts';
import { WRAPPED_SAMPLES } from '@support/wrapper-samples.ts';
import { Arena, PLANE_NAMES } from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CAUSES, ChecksumJudge, dissect, GteStreams } from '../src/index.ts';

const fromCaptures = readdirSync(capturePath(''), { recursive: true })
  .filter((name) => /(outer|control)\.pcap$/.test(name))
  .sort()
  .flatMap((name) => readPcap(capturePath(name)).packets.filter((_, index) => index % 7 === 0));
const packets = fc.oneof(
  mutationsOf(Object.values(SAMPLES), 130),
  mutationsOf(WRAPPED_SAMPLES, 130),
  mutationsOf(fromCaptures, 130),
);
const settings = fc.record({
  plane: fc.oneof(
    { weight: 4, arbitrary: fc.constant(undefined) },
    { weight: 1, arbitrary: fc.constantFrom(...PLANE_NAMES) },
  ),
  missing: fc.constantFrom(0, 0, 0, 30),
});
const optionsFor = (bytes, { plane, missing }) => ({
  link: linkOf(bytes),
  plane,
  originalLength: bytes.length + missing,
});

// The dissector's view ends with the packet, so a read past that end throws.
test('the layers of any packet tile it, and their fields lie within it', { timeout: 0 }, () => {
  const property = fc.property(packets, settings, (bytes, setting) => {
    let end = 0;
    for (const { offset, length, fields } of dissect(bytes, optionsFor(bytes, setting))) {
      if (offset !== end || length < 0) return false;
      end += length;
      if (fields.some((field) => field.offset < 0 || field.offset + field.length > end)) return false;
    }
    return end === bytes.length;
  });
  fc.assert(property, mutationRuns(6000));
});

test('the judge reads nothing outside its packet, and completing leaves nothing partial', {
  timeout: 0,
}, () => {
  const judge = new ChecksumJudge();
  const arena = new Arena();
  const streams = new GteStreams(arena);
  const judgeAfter = (filler, bytes, options) => {
    judge.judge(new Uint8Array(bytes.length + 300).fill(filler), { link: 'ip' });
    return judge.judge(bytes, options);
  };
  const property = fc.property(packets, settings, (bytes, setting) => {
    const options = optionsFor(bytes, setting);
    const findings = judgeAfter(0x00, bytes, options);
    expect(judgeAfter(0xa5, bytes, options)).toEqual(findings);
    arena.reset();
    for (const message of streams.read(judge.outline)?.messages ?? [])
      dissect(message.packet.bytes(), message.options);
    const completed = judge.completed()?.slice();
    if (completed)
      expect(judge.judge(completed, options).map(({ cause }) => CAUSES[cause].verdict)).not.toContain(
        'partial',
      );
  });
  fc.assert(property, mutationRuns(4000));
});
