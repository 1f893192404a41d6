import type { Exhibit, Result } from '@underpass/conform';
import { printable } from '@underpass/service-kit/printable';

const NAME_WIDTH = 32;
const INDENT = ' '.repeat(6);
const LABEL_WIDTH = 10;
const BYTES_A_LINE = 32;
/** Enough for the headers. JSON and the capture have the rest. */
const MOST_LINES = 4;

export function linesOf({ case: name, result, rule, reason, due, sent, received }: Result): string[] {
  const details =
    due === undefined
      ? [reason ?? []].flat()
      : [
          ...labelled('got', [reason ?? '']),
          ...labelled('due', [due]),
          ...labelled('sent', shown(sent)),
          ...labelled('came back', received ? shown(received) : sent ? ['nothing'] : []),
        ];
  const label = result === 'fail' ? 'FAIL' : result;
  return [`${label}  ${name.padEnd(NAME_WIDTH)} ${rule}`, ...details.map((line) => INDENT + printable(line))];
}

export function summaryOf(results: readonly Result[]): string {
  const count = (kind: Result['result']): number => results.filter(({ result }) => result === kind).length;
  return (['pass', 'fail', 'warn', 'skip'] as const).map((kind) => `${count(kind)} ${kind}`).join(', ');
}

/** Says why the run did not judge every case, or gives nothing if it did. */
export function shortfallOf(results: readonly Result[]): string | undefined {
  const left = results.filter(({ unfinished }) => unfinished);
  if (!left[0]) return undefined;
  return `the run is incomplete, and judged ${results.length - left.length} of ${results.length} cases: ${left[0].reason}`;
}

function labelled(label: string, lines: readonly string[]): string[] {
  return lines.map((line, index) => `${(index === 0 ? label : '').padEnd(LABEL_WIDTH)} ${line}`);
}

function shown(exhibit: Exhibit | undefined): string[] {
  if (!exhibit) return [];
  const { layers, hex } = exhibit;
  const lines = hex.match(new RegExp(`.{1,${2 * BYTES_A_LINE}}`, 'g')) ?? [];
  const dump = lines.slice(0, MOST_LINES).map((line) => line.replace(/.{8}(?!$)/g, '$& '));
  const rest = hex.length / 2 - MOST_LINES * BYTES_A_LINE;
  return [...layers, ...dump, ...(rest > 0 ? [`and ${rest} more bytes`] : [])];
}
