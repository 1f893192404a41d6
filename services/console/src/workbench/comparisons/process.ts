// A comparison works for seconds without a pause, and its memory grows with the captures. So it gets a process of
// its own, which can run out of memory without taking the console along.

import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Comparison, feedOf, OUTCOMES } from '@underpass/analysis/compare';
import { ScratchFile } from '@underpass/service-kit/scratch-file';
import { recordsIn } from '../captures/record-file.ts';
import type { Ending, FateLine, Job } from './job.ts';

const WRITE_LENGTH = 1 << 16;

const lastLine = (ending: Ending): string => `${JSON.stringify(ending)}\n`;

async function* linesOf({ sent, received, ports, folder }: Job): AsyncGenerator<string> {
  let text = '';
  try {
    const options = { port: new Map(ports), scratch: () => new ScratchFile(folder) };
    const comparison = await Comparison.of(feedOf(recordsIn(sent)), feedOf(recordsIn(received)), options);
    for (const { outcome, matches, changes } of comparison.fates()) {
      text += `${OUTCOMES.indexOf(outcome)}${JSON.stringify([matches, changes] satisfies FateLine)}\n`;
      if (text.length < WRITE_LENGTH) continue;
      yield text;
      text = '';
    }
    const summary = comparison.summary();
    yield text +
      lastLine({ summary, peakMegabytes: Math.round((process.resourceUsage().maxRSS * 1024) / 1e6) });
  } catch (error) {
    yield lastLine({ error: error instanceof Error ? error.message : String(error) });
  }
}

await pipeline(linesOf((await json(process.stdin)) as Job), process.stdout);
