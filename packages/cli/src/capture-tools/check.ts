import { Examiner, type Report, type TunnelNames } from '@underpass/analysis';
import { reportFinding } from '../exit.ts';
import { JsonLines } from './check-json.ts';
import { summaryText, TextLines } from './check-report.ts';
import { CaptureInput } from './input.ts';
import { CaptureOutput } from './output.ts';
import { writeTo } from './sink.ts';

export interface CheckOptions extends TunnelNames {
  readonly json?: boolean;
  readonly fix?: string;
}

export async function check(path: string, options: CheckOptions): Promise<void> {
  if (options.json && options.fix === '-') throw new Error('--json and --fix - cannot share standard output');
  const input = new CaptureInput(path, { printsToStandardOutput: true, stopsAtInterrupt: true });
  const output = options.fix === undefined ? undefined : new CaptureOutput(options.fix, input);
  const stream = options.fix === '-' ? process.stderr : process.stdout;
  // A reader that has seen enough of the report must not cost the user the fixed file.
  if (output && stream === process.stdout) stream.removeAllListeners('error').on('error', () => {});
  const print = (text: string | Uint8Array): Promise<void> =>
    writeTo(stream, text).catch(output ? () => {} : undefined);

  const examiner = new Examiner({ ...options, onFixed: output && ((record) => output.add(record)) });
  const { summary } = examiner;
  const lines = options.json ? new JsonLines() : new TextLines();
  const show = (reports: readonly Report[]): Promise<void> => {
    if (summary.hasFault) reportFinding();
    return print(lines.of(reports));
  };
  await input.feed(examiner.follower, async () => {
    await show(examiner.takeReports());
    await output?.flush();
  });
  await output?.finish();
  await show(examiner.finish());

  if (lines instanceof TextLines) await print(`${lines.closing()}${summaryText(summary, path, options.fix)}`);
  else await writeTo(process.stderr, summaryText(summary, path, options.fix));
}
