// A comparison or a diagnosis works for seconds without a pause, and its memory grows with the captures. So it gets
// a process of its own, which can run out of memory without taking the console along.

import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Comparison, feedOf, OUTCOMES } from '@underpass/analysis/compare';
import { ScratchFile } from '@underpass/service-kit/scratch-file';
import { recordsIn } from '../captures/record-file.ts';
import type { Ending, FateLine, Job } from './job.ts';

const WRITE_LENGTH = 1 << 16;

const lastLine = (ending: Ending): string => `${JSON.stringify(ending)}\n`;

async function* compare({ captures, ports, folder }: Job): AsyncGenerator<string> {
  const [sent, received] = captures.map(({ plan }) => feedOf(recordsIn(plan)));
  if (!sent || !received) throw new RangeError('a comparison needs two captures');
  const comparison = await Comparison.of(sent, received, {
    port: new Map(ports),
    scratch: () => new ScratchFile(folder),
  });
  let text = '';
  for (const { outcome, matches, changes, excuse } of comparison.fates()) {
    const line: FateLine = excuse ? [matches, changes, excuse] : [matches, changes];
    text += `${OUTCOMES.indexOf(outcome)}${JSON.stringify(line)}\n`;
    if (text.length < WRITE_LENGTH) continue;
    yield text;
    text = '';
  }
  const summary = comparison.summary();
  yield text +
    lastLine({ summary, peakMegabytes: Math.round((process.resourceUsage().maxRSS * 1024) / 1e6) });
}

async function* diagnose({ captures, ports }: Job): AsyncGenerator<string> {
  const { diagnoseCaptures } = await import('@underpass/diagnose');
  const sources = captures.map(({ name, plan }) => ({ name, chunks: feedOf(recordsIn(plan)) }));
  yield lastLine({ report: await diagnoseCaptures(sources, { port: new Map(ports) }) });
}

async function* linesOf(job: Job): AsyncGenerator<string> {
  try {
    yield* { compare, diagnose }[job.task](job);
  } catch (error) {
    yield lastLine({ error: error instanceof Error ? error.message : String(error) });
  }
}

await pipeline(linesOf((await json(process.stdin)) as Job), process.stdout);
