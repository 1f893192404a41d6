import { accessSync, constants, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import {
  type ExperimentResult,
  formatCsv,
  formatJsonLines,
  formatSvg,
  formatText,
  runExperiment,
  TCP_OVER_TCP,
} from '@underpass/experiments';
import { warn } from '../exit.ts';

export interface ExperimentOptions {
  readonly json?: boolean;
  readonly csv?: boolean;
  readonly table?: string;
  readonly svg?: string;
  readonly chart?: number;
  readonly loss: readonly number[];
  readonly delay: readonly number[];
  readonly rate: number;
  readonly congestion?: string;
  readonly repeats: number;
  readonly seconds: number;
}

function requireTable(experiment: string, table: string | undefined, names: readonly string[]): void {
  if (table === undefined || names.includes(table)) return;
  throw new Error(`${experiment} has no table ${JSON.stringify(table)}; choose from ${names.join(', ')}`);
}

/** It takes minutes, so what could go wrong at its end is checked first. */
async function runTcpOverTcp({
  table,
  loss,
  delay,
  rate,
  congestion,
  repeats,
  seconds,
}: ExperimentOptions): Promise<ExperimentResult> {
  const { measureTcpOverTcp, TABLE_NAMES } = await import('@underpass/lab/tcp-over-tcp');
  requireTable(TCP_OVER_TCP.name, table, TABLE_NAMES);
  (await import('../exec/namespace.ts')).requireTunDevice();
  const tables = await measureTcpOverTcp(
    { losses: loss, delaysMs: delay, rate, congestion, repeats, seconds },
    warn,
  );
  if (tables.some(({ rows }) => rows.some(({ doubtful }) => doubtful !== 0))) {
    warn(
      'warning: the lab doubts some of these runs; repeat the experiment on a quieter machine, or with a lower --rate',
    );
  }
  return { ...TCP_OVER_TCP, tables };
}

export async function experiment(name: string, options: ExperimentOptions): Promise<void> {
  const { json, csv, table, svg, chart } = options;
  if (chart !== undefined && svg === undefined)
    throw new Error('--chart chooses what --svg draws, so it needs --svg');
  if (svg !== undefined && svg !== '-') accessSync(dirname(svg), constants.W_OK);
  const whole = name === TCP_OVER_TCP.name ? await runTcpOverTcp(options) : await runExperiment(name);
  requireTable(
    name,
    table,
    whole.tables.map((each) => each.name),
  );
  const result = {
    ...whole,
    tables: whole.tables.filter((each) => table === undefined || each.name === table),
  };

  const format = (json && formatJsonLines) || (csv && formatCsv) || formatText;
  process.stdout.write(svg === '-' ? formatSvg(result, chart) : format(result));
  if (svg !== undefined && svg !== '-') writeFileSync(svg, formatSvg(result, chart));
}
