import { nodeText, type ProbeOptions, probe } from '@underpass/probe';
import { printable } from '@underpass/service-kit/printable';
import { openSink, writeTo } from '../capture-tools/sink.ts';
import { printReport } from '../diagnose/print.ts';

export interface Options extends ProbeOptions {
  readonly json?: boolean;
  readonly write?: string;
}

export async function run(target: string, options: Options): Promise<void> {
  const { write, json } = options;
  if (write === '-')
    throw new Error('the report goes to standard output, so --write needs the name of a file');
  // A file that cannot be written is refused before anything is sent.
  const sink = write === undefined ? undefined : openSink(write);
  // The promised time counts from the start of the process.
  const { report, capture } = await probe(target, { ...options, captureName: write, startedAt: 0 });
  await sink?.write(capture);
  await sink?.finish();
  if (!json) await writeTo(process.stdout, printable(nodeText(report.node)));
  await printReport(report, options);
}
