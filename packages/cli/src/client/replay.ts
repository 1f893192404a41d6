import { createReadStream, fstatSync, openSync } from 'node:fs';
import { counted } from '@underpass/analysis/wording';
import type { ReplayReport } from '@underpass/console';
import { Connection, queryOf } from '@underpass/lab/connection';
import { openSink, type Sink } from '../capture-tools/sink.ts';
import { reportFinding, warn } from '../exit.ts';
import type { ConsoleOptions } from './options.ts';
import { aligned, breakdown, printAnswer, printable, total } from './printing.ts';

export interface ReplayOptions extends ConsoleOptions {
  readonly from: string;
  readonly to?: string;
  readonly plane?: string;
  readonly wire?: string;
  readonly delivered?: string;
}

const STANDARD_INPUT = 0;

function describeReplay(report: ReplayReport, client: Connection): string[] {
  return aligned([
    ['read', `${counted(report.read, 'record')} in ${report.seconds} s`],
    ['delivered', breakdown(report.planes)],
    ['dropped', breakdown(report.dropped)],
    ['skipped', breakdown(report.skipped)],
    ...(report.verdicts ? [['checked', breakdown(report.verdicts)]] : []),
    ['results', client.urlOf(report.results.wire.url).href],
    ['', client.urlOf(report.results.delivered.url).href],
  ]);
}

async function download(client: Connection, path: string, sink: Sink | undefined): Promise<void> {
  if (sink === undefined) return;
  await sink.release();
  for await (const chunk of await client.open('GET', path)) await sink.write(chunk);
  await sink.finish();
}

export async function replay(file: string, options: ReplayOptions): Promise<void> {
  const { from, to, plane, wire, delivered } = options;
  if (wire !== undefined && wire === delivered) throw new Error('--wire and --delivered name the same file');
  const client = new Connection(options.url);
  const fd = file === '-' ? STANDARD_INPUT : openSync(file, 'r');
  const stats = fstatSync(fd);
  if (stats.isDirectory()) throw new Error(`${file}: is a folder, not a file`);
  const [wireSink, deliveredSink] = [wire, delivered].map((path) =>
    path ? openSink(path, stats) : undefined,
  );

  const upload = file === '-' ? process.stdin : createReadStream(file, { fd });
  const report = await client.json<ReplayReport>(
    'POST',
    `/v1/replays${queryOf({ from, to, plane })}`,
    upload,
  );
  for (const warning of report.warnings) warn(printable(warning));
  await download(client, report.results.wire.url, wireSink);
  await download(client, report.results.delivered.url, deliveredSink);

  const describe = (): string[] => describeReplay(report, client);
  if (wire === '-' || delivered === '-') process.stderr.write(`${printable(describe().join('\n'))}\n`);
  else printAnswer(options, report, describe);
  if (total(report.dropped) > 0) reportFinding();
}
