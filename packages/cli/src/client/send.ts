import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { counted } from '@underpass/analysis/wording';
import type { FlowReport, Journey } from '@underpass/console';
import { reportFinding } from '../exit.ts';
import { ConsoleClient } from './connection.ts';
import { printJourney } from './journey.ts';
import type { ConsoleOptions } from './options.ts';
import { aligned, breakdown, printAnswer, total } from './printing.ts';

export interface SendOptions extends ConsoleOptions {
  readonly from: string;
  readonly to?: string;
  readonly plane?: string;
  readonly protocol?: string;
  readonly size?: number | 'imix';
  readonly family?: string;
  readonly hex?: string;
  readonly link?: string;
  readonly rate?: number | 'max';
  readonly duration?: number;
  readonly flows?: number;
}

const POLL_MS = 200;

function describeFlow(flow: FlowReport): string[] {
  const { p50, p90, p99 } = flow.latency;
  const megabits = ((8 * flow.deliveredBytes) / flow.seconds / 1e6).toFixed(1);
  return aligned([
    ['offered', `${counted(flow.offered, 'packet')} in ${flow.seconds} s, ${flow.from} -> ${flow.to}`],
    ['delivered', `${breakdown(flow.planes)}, ${megabits} Mbit/s`],
    ['dropped', breakdown(flow.drops)],
    ['latency', `${p50} ms at p50, ${p90} at p90, ${p99} at p99`],
    [
      'checks',
      `${flow.corrupt} corrupt, ${flow.duplicate} duplicate, ${flow.misdelivered} misdelivered, ${flow.outOfOrder} out of order`,
    ],
  ]);
}

/** Ctrl-C stops the flow, and its counts so far are still shown. */
async function runFlow(client: ConsoleClient, request: object): Promise<FlowReport> {
  let method = 'GET';
  process.once('SIGINT', () => {
    method = 'DELETE';
  });
  let flow = await client.json<FlowReport>('POST', '/v1/flows', JSON.stringify(request));
  while (flow.state === 'running') {
    await sleep(POLL_MS);
    flow = await client.json(method, `/v1/flows/${flow.id}`);
  }
  return flow;
}

export async function send(options: SendOptions): Promise<void> {
  const client = new ConsoleClient(options.url);
  const { from, to, plane, protocol, size, link, rate, duration, flows } = options;
  const common = { from, to, plane, protocol, family: options.family && Number(options.family) };

  if (rate !== undefined || duration !== undefined || flows !== undefined || size === 'imix') {
    const flow = await runFlow(client, { ...common, sizes: size, rate, duration, flows });
    printAnswer(options, flow, describeFlow);
    if (total(flow.drops) + flow.corrupt + flow.duplicate + flow.misdelivered > 0) reportFinding();
    return;
  }
  const hex = options.hex === '-' ? await text(process.stdin) : options.hex;
  const journey = await client.json<Journey>(
    'POST',
    '/v1/packets',
    JSON.stringify({ ...common, size, hex, link }),
  );
  printJourney(options, journey);
}
