import type { Group, Report, Summary } from '@underpass/analysis';
import { counted, grouped } from '@underpass/analysis/wording';
import { CAUSES, type Cause, type Finding, type Verdict } from '@underpass/inspect';
import { diagnoseCommand } from './next-step.ts';

/** How many packets with each cause get lines of their own. */
const EXAMPLES: Partial<Record<Verdict, number>> = { bad: 6, malformed: 3, truncated: 1, partial: 2 };
const MAX_FLOWS = 3;
/** There are few kinds of layer that cannot be read, and the user needs to see each one. */
const MAX_KINDS = 8;

/** The first few packets with each cause. */
export class TextLines {
  readonly #listed = new Map<Cause, number>();
  #unlisted = 0;

  of(reports: readonly Report[]): string {
    let text = '';
    for (const report of reports) {
      if (!EXAMPLES[report.verdict]) continue;
      if (this.#admit(report.findings)) text += findingLines(report);
      else this.#unlisted++;
    }
    return text;
  }

  closing(): string {
    if (this.#listed.size === 0) return '';
    return this.#unlisted > 0
      ? `and ${grouped(this.#unlisted)} more like these; --json lists every packet\n\n`
      : '\n';
  }

  #admit(findings: readonly Finding[]): boolean {
    const isWanted = ({ cause }: Finding): boolean =>
      (this.#listed.get(cause) ?? 0) < (EXAMPLES[CAUSES[cause].verdict] ?? 0);
    if (!findings.some(isWanted)) return false;
    for (const { cause } of findings) this.#listed.set(cause, (this.#listed.get(cause) ?? 0) + 1);
    return true;
  }
}

function findingLines({ index, findings }: Report): string {
  const checksums = findings.filter(({ detail }) => detail === undefined);
  let text = '';
  for (const finding of findings) {
    const { layer, cause, found, expected, detail } = finding;
    const { verdict, why } = CAUSES[cause];
    if (!EXAMPLES[verdict]) continue;
    const values =
      found === null || expected === null ? '' : ` (found ${hex(found)}, expected ${hex(expected)})`;
    text +=
      detail === undefined
        ? `packet ${index}: ${placeOf(finding, checksums)}${layer} checksum is ${verdict}${values}: ${why}\n`
        : `packet ${index}: ${layer} is ${verdict}: ${detail}\n`;
  }
  return text;
}

function placeOf(finding: Finding, checksums: readonly Finding[]): string {
  if (finding.cause === 'quoted-header') return 'quoted ';
  const alike = checksums.filter(({ layer }) => layer === finding.layer);
  if (alike.length === 1) return '';
  return alike[0] === finding ? 'outer ' : 'inner ';
}

function hex(value: number): string {
  return `0x${value.toString(16).padStart(value > 0xffff ? 8 : 4, '0')}`;
}

export function summaryText(summary: Summary, path: string, fixPath: string | undefined): string {
  const groups = summary.groups().flatMap(groupLines);
  const last = summary.packets > 0 ? [...scopeLines(summary, path), summary.conclusion()] : [];
  return `${[summary.totals(), ...groups, ...fixLines(summary, fixPath), ...last].join('\n')}\n`;
}

/** Right checksums are no all-clear. Most outages leave every checksum right. */
function scopeLines({ hasTunnel, icmpErrors }: Summary, path: string): string[] {
  const diagnose = diagnoseCommand([path]);
  if (!hasTunnel) return [];
  if (icmpErrors > 0)
    return [
      `Only checksums and lengths are judged here, and the capture also holds ${counted(icmpErrors, 'ICMP error')}. To see what failed, run: ${diagnose}`,
    ];
  return [`Only checksums and lengths are judged here. To learn whether the tunnel works, run: ${diagnose}`];
}

function groupLines({ verdict, packets, meaning, remedy, certainty, rows, hasMoreRows }: Group): string[] {
  const shown = rows.slice(0, verdict === 'unchecked' ? MAX_KINDS : MAX_FLOWS);
  const details = shown.map(({ name, packets: count, first }) =>
    count === 1
      ? `${name}: packet ${first}`
      : `${name}: ${counted(count, 'packet')}, the first being ${first}`,
  );
  const hidden = rows.length - shown.length;
  if (hidden > 0) details.push(`and ${hasMoreRows ? 'over ' : ''}${grouped(hidden)} more`);
  if (certainty) details.push(`This is ${certainty.level}: ${certainty.because}.`);
  if (remedy) details.push(`Next: ${remedy}`);
  const label = verdict in EXAMPLES || verdict === 'unchecked' ? `, ${verdict}` : '';
  return [`  ${counted(packets, 'packet')}${label}: ${meaning}`, ...details.map((line) => `      ${line}`)];
}

function fixLines({ verdicts, fixed, unfixable }: Summary, path: string | undefined): string[] {
  if (path === undefined)
    return verdicts.partial > 0 ? ['--fix OUT writes a copy with the partial checksums completed.'] : [];
  const lines = [
    `Completed the checksums of ${counted(fixed, 'packet')} in ${path === '-' ? 'the output' : path}.`,
  ];
  if (unfixable > 0)
    lines.push(
      `Left ${counted(unfixable, 'fragmented datagram')} partial, because each is spread over several records.`,
    );
  return lines;
}
