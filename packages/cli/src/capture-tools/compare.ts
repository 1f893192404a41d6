import type { TunnelNames } from '@underpass/analysis';
import { Comparison, type Fate } from '@underpass/analysis/compare';
import { ScratchFile } from '@underpass/service-kit/scratch-file';
import { ExitStatus, reportFinding } from '../exit.ts';
import { FateLines } from './compare-json.ts';
import { comparisonText } from './compare-report.ts';
import { CaptureInput } from './input.ts';
import { writeTo } from './sink.ts';

export interface CompareOptions extends Pick<TunnelNames, 'port'> {
  readonly json?: boolean;
}

export async function compare(
  sentPath: string,
  receivedPath: string,
  options: CompareOptions,
): Promise<void> {
  if (sentPath === '-' && receivedPath === '-')
    throw new Error('only one capture can come from standard input');
  const sent = new CaptureInput(sentPath, { stopsAtInterrupt: true });
  const received = new CaptureInput(receivedPath, { stopsAtInterrupt: true });
  const comparison = await Comparison.of(sent, received, {
    port: options.port,
    scratch: () => new ScratchFile(),
  });
  try {
    if (options.json) await printLines(comparison.fates());
    const summary = comparison.summary();
    if (summary.verdict === 'faulty') reportFinding();
    if (summary.verdict === 'unknown') process.exitCode = ExitStatus.failure;
    await writeTo(
      options.json ? process.stderr : process.stdout,
      comparisonText(summary, [sentPath, receivedPath]),
    );
  } finally {
    comparison.close();
  }
}

async function printLines(fates: Iterable<Fate>): Promise<void> {
  const lines = new FateLines();
  for (const fate of fates) {
    // A reader such as `head` may end the command at any write.
    if (fate.outcome !== 'intact' && !fate.excuse) reportFinding();
    lines.add(fate);
    if (lines.isFull) await writeTo(process.stdout, lines.take());
  }
  await writeTo(process.stdout, lines.take());
}
