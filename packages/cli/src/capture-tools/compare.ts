import type { TunnelNames } from '@underpass/analysis';
import { type Change, Comparison, type Fate } from '@underpass/analysis/compare';
import { ScratchFile } from '@underpass/service-kit/scratch-file';
import { reportFinding } from '../exit.ts';
import { comparisonText } from './compare-report.ts';
import { CaptureInput } from './input.ts';
import { writeTo } from './sink.ts';

export interface CompareOptions extends Pick<TunnelNames, 'port'> {
  readonly json?: boolean;
}

const WRITE_LENGTH = 1 << 16;

export async function compare(
  sentPath: string,
  receivedPath: string,
  options: CompareOptions,
): Promise<void> {
  if (sentPath === '-' && receivedPath === '-')
    throw new Error('only one capture can come from standard input');
  const [sent, received] = [new CaptureInput(sentPath), new CaptureInput(receivedPath)];
  const comparison = await Comparison.of(sent.batches(), received.batches(), {
    port: options.port,
    scratch: () => new ScratchFile(),
  });
  try {
    if (options.json) await printLines(comparison.fates());
    const summary = comparison.summary();
    if (summary.outcomes.intact < summary.sent) reportFinding();
    await writeTo(options.json ? process.stderr : process.stdout, comparisonText(summary));
  } finally {
    comparison.close();
  }
}

async function printLines(fates: Iterable<Fate>): Promise<void> {
  // Most packets have the changes of the one before, and JSON.stringify would take half of the command's time.
  const last: { change: Change; text: string }[] = [];
  let text = '';
  for (const { index, outcome, matches, changes } of fates) {
    if (outcome !== 'intact') reportFinding();
    text += `{"index":${index},"outcome":"${outcome}","matches":[${matches.length === 1 ? matches[0] : matches}],"changes":[`;
    for (const [place, change] of changes.entries()) {
      if (last[place]?.change !== change)
        last[place] = { change, text: `${place > 0 ? ',' : ''}${JSON.stringify(change)}` };
      text += last[place]?.text;
    }
    text += ']}\n';
    if (text.length < WRITE_LENGTH) continue;
    await writeTo(process.stdout, text);
    text = '';
  }
  await writeTo(process.stdout, text);
}
