import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FlowReport, Journey, JourneyHop } from '@underpass/console';
import { counted, grouped } from '../capture-tools/wording.ts';
import { reportFinding } from '../exit.ts';
import { ConsoleClient } from './connection.ts';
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

function hopRow({ service, site, step, count, hex, layers, stateInWords, reason }: JourneyHop): string[] {
  const place = [`  ${service}`, site, step];
  if (count === 0) return [...place, '', '', reason ? `dropped: ${reason}` : ''];
  const size = `${count > 1 ? `${count} of up to ` : ''}${hex.length / 2} B`;
  return [...place, size, stateInWords ?? '', layers.map(({ name }) => name).join('/')];
}

function wrongChecksums({ hops }: Journey): string[] {
  const hex = (value: number | null): string => `0x${value?.toString(16).padStart(4, '0')}`;
  return (hops.findLast(({ checksums }) => checksums)?.checksums ?? [])
    .filter(({ verdict }) => verdict === 'bad')
    .map(
      ({ layer, found, expected }) => `bad ${layer} checksum: ${hex(found)}, where ${hex(expected)} is right`,
    );
}

function describeJourney(journey: Journey): string[] {
  const { from, to = 'nowhere', plane, reason, explanation, negotiation, bytesSummed, hops } = journey;
  const path = `${from} -> ${to}${plane ? ` on ${plane}` : ''}`;
  const rows = aligned(hops.map(hopRow));
  return [
    reason ? `dropped: ${reason}, ${path}. ${explanation}` : `delivered: ${path}, in ${journey.latencyMs} ms`,
    ...wrongChecksums(journey),
    `common planes: ${negotiation.accepted.join(', ') || 'none'}`,
    '',
    ...hops.flatMap(({ notes }, index) => [rows[index] ?? '', ...notes.map((note) => `      ${note}`)]),
    '',
    `bytes summed: sender ${grouped(bytesSummed.senderHost)} on the host and ${grouped(bytesSummed.senderNic)} on the NIC; ` +
      `receiver ${grouped(bytesSummed.receiverHost)} and ${grouped(bytesSummed.receiverNic)}`,
  ];
}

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
  const journeys = [journey, ...(journey.more ?? [])];
  printAnswer(options, journey, () => [
    journeys.map((each) => describeJourney(each).join('\n')).join('\n\n'),
  ]);
  if (journeys.some(({ outcome }) => outcome === 'dropped')) reportFinding();
}
