// The report for a terminal.

import { basename } from 'node:path';
import { counted, grouped } from '@underpass/analysis/wording';
import { printable } from '@underpass/service-kit/printable';
import type { DirectionReport, Finding, Report, Step, TunnelReport } from './report.ts';
import { instanceNoun } from './wording.ts';

const WIDTH = 100;
/** What fits on a screen. JSON has the rest. */
const SHOWN = { tunnels: 8, directions: 6, findings: 3, symptoms: 3, notes: 6 } as const;

export function reportText(report: Report): string {
  const { tunnels, findings, notes, steps } = report;
  const sections = [
    tunnels.length > 0 ? ['Tunnels', ...some(tunnels, SHOWN.tunnels, 'tunnel', tunnelLines)] : [],
    ...findings.slice(0, SHOWN.findings).map((finding) => findingLines(finding, report)),
    findings.length > SHOWN.findings ? [more(findings.length - SHOWN.findings, 'finding').trim()] : [],
    notes.length > 0 ? ['Notes', ...some(notes, SHOWN.notes, 'note', (note) => wrapped(note, '  - '))] : [],
    [...wrapped(`Verdict: ${report.verdict}. ${report.summary}`, ''), ...stepLines(steps)],
  ];
  return printable(
    `${sections
      .filter((lines) => lines.length > 0)
      .map((lines) => lines.join('\n'))
      .join('\n\n')}\n`,
  );
}

function tunnelLines({ plane, ends, state, directions }: TunnelReport): string[] {
  const silent = ends.filter((end) => directions.every(({ from }) => from !== end));
  const width = Math.max(...ends.map(({ length }) => length));
  const route = (from: string, to: string): string => `    ${from.padEnd(width)} > ${to.padEnd(width)}  `;
  const line = ({ from, to, port, instance, packets, lost }: DirectionReport): string[] => {
    const facts = [
      port !== undefined && `port ${port}`,
      instance !== undefined && `${instanceNoun(plane)} ${instance}`,
      counted(packets, 'packet'),
      lost && `${grouped(lost)} lost`,
    ];
    return [route(from, to) + facts.filter(Boolean).join(', ')];
  };
  return [
    `  ${plane} between ${ends[0]} and ${ends[1]}: ${state}`,
    ...some(directions, SHOWN.directions, 'direction', line),
    ...silent.map((end) => `${route(end, end === ends[0] ? ends[1] : ends[0])}no packets`),
  ];
}

function findingLines(
  { cause, confidence, summary, evidence, symptoms, steps }: Finding,
  { captures }: Report,
): string[] {
  const short = captures.map(({ name }) => basename(name));
  const names = short[0] === short[1] ? captures.map(({ name }) => name) : short;
  const proof = evidence.flatMap(({ capture, packets, shows }) => {
    const file = captures.length > 1 ? ` of ${names[capture]}` : '';
    return wrapped(
      `${packets.length > 1 ? 'Packets' : 'Packet'} ${packets.join(', ')}${file}: ${shows}.`,
      '  - ',
    );
  });
  return [
    `Finding: ${cause} (${confidence})`,
    ...wrapped(summary, '  '),
    ...proof,
    ...some(symptoms, SHOWN.symptoms, 'symptom', (each) =>
      wrapped(`${each.cause === cause ? 'Likewise' : `Symptom (${each.cause})`}: ${each.summary}`, '  - '),
    ),
    ...stepLines(steps),
  ];
}

function stepLines(steps: readonly Step[]): string[] {
  return steps.flatMap(({ text, command }, place) => [
    ...wrapped(text, place === 0 ? '  Next: ' : '        '),
    ...(command ? [`          ${command}`] : []),
  ]);
}

function some<Item>(
  items: readonly Item[],
  most: number,
  noun: string,
  linesOf: (item: Item) => string[],
): string[] {
  return [
    ...items.slice(0, most).flatMap(linesOf),
    ...(items.length > most ? [more(items.length - most, noun)] : []),
  ];
}

function more(count: number, noun: string): string {
  return `  ... and ${counted(count, `more ${noun}`)}, which --json lists.`;
}

/** The first line starts with `lead`, and the others are indented to match. */
function wrapped(text: string, lead: string): string[] {
  const lines: string[] = [];
  for (const word of text.split(/\s+/)) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + 1 + word.length <= WIDTH)
      lines[lines.length - 1] = `${last} ${word}`;
    else lines.push((last === undefined ? lead : ' '.repeat(lead.length)) + word);
  }
  return lines;
}
