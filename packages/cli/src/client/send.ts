import { text } from 'node:stream/consumers';
import { counted } from '@underpass/analysis/wording';
import { type FlowReport, LabClient } from '@underpass/lab';
import { reportFinding } from '../exit.ts';
import { printJourney } from './journey.ts';
import type { ConsoleOptions } from './options.ts';
import { aligned, breakdown, describeNotices, printAnswer, total } from './printing.ts';

export interface SendOptions extends ConsoleOptions {
  readonly from: string;
  readonly to?: string;
  readonly plane?: string;
  readonly protocol?: string;
  readonly size?: number | 'imix';
  readonly family?: '4' | '6';
  readonly hex?: string;
  readonly link?: string;
  readonly rate?: number | 'max';
  readonly duration?: number;
  readonly flows?: number;
}

const FAMILIES = { 4: 4, 6: 6 } as const;

function describeFlow(flow: FlowReport): string[] {
  const { p50, p90, p99 } = flow.latency;
  const megabits = ((8 * flow.deliveredBytes) / flow.seconds / 1e6).toFixed(1);
  const rows = aligned([
    ['offered', `${counted(flow.offered, 'packet')} in ${flow.seconds} s, ${flow.from} -> ${flow.to}`],
    ['delivered', `${breakdown(flow.planes)}, ${megabits} Mbit/s`],
    ['dropped', breakdown(flow.drops)],
    ['latency', `${p50} ms at p50, ${p90} at p90, ${p99} at p99`],
    [
      'checks',
      `${flow.corrupt} corrupt, ${flow.duplicate} duplicate, ${flow.misdelivered} misdelivered, ${flow.outOfOrder} out of order`,
    ],
  ]);
  return [...rows, ...describeNotices(flow)];
}

export async function send(options: SendOptions): Promise<void> {
  const lab = new LabClient(options.url);
  const { from, to, plane, protocol, size, link, rate, duration, flows } = options;
  const common = { from, plane, protocol, family: options.family && FAMILIES[options.family] };

  if (rate !== undefined || duration !== undefined || flows !== undefined || size === 'imix') {
    if (to === undefined) throw new Error('a flow needs --to, the site that receives it');
    // Ctrl-C stops the flow, and its counts so far are still shown.
    const interrupted = new AbortController();
    process.once('SIGINT', () => interrupted.abort());
    const flow = await lab.flow({ ...common, to, sizes: size, rate, duration, flows }, interrupted);
    printAnswer(options, flow, describeFlow);
    if (total(flow.drops) + flow.corrupt + flow.duplicate + flow.misdelivered > 0) reportFinding();
    return;
  }
  const hex = options.hex === '-' ? await text(process.stdin) : options.hex;
  printJourney(options, await lab.send({ ...common, to, size, hex, link }));
}
