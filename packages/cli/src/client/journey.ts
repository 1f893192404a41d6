import { grouped } from '@underpass/analysis/wording';
import type { Journey, JourneyHop } from '@underpass/console';
import { reportFinding } from '../exit.ts';
import type { ConsoleOptions } from './options.ts';
import { aligned, describeNotices, printAnswer } from './printing.ts';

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
    // A program that has replaced a site offers no planes: it makes its own frames.
    ...(negotiation.offered.length > 0
      ? [`common planes: ${negotiation.accepted.join(', ') || 'none'}`]
      : []),
    '',
    ...hops.flatMap(({ notes }, index) => [rows[index] ?? '', ...notes.map((note) => `      ${note}`)]),
    '',
    `bytes summed: sender ${grouped(bytesSummed.senderHost)} on the host and ${grouped(bytesSummed.senderNic)} on the NIC; ` +
      `receiver ${grouped(bytesSummed.receiverHost)} and ${grouped(bytesSummed.receiverNic)}`,
    ...describeNotices(journey),
  ];
}

export function printJourney(options: ConsoleOptions, journey: Journey): void {
  const journeys = [journey, ...(journey.more ?? [])];
  printAnswer(options, journey, () => [
    journeys.map((each) => describeJourney(each).join('\n')).join('\n\n'),
  ]);
  if (journeys.some(({ outcome }) => outcome === 'dropped')) reportFinding();
}
