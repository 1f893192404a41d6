import { grouped } from '@underpass/analysis/wording';
import { printable } from '@underpass/service-kit/printable';
import type { ConsoleOptions } from './options.ts';

export { printable };

/** Prints an answer as one line of JSON, or as `describe` words it. */
export function printAnswer<Answer>(
  options: ConsoleOptions,
  answer: Answer,
  describe: (answer: Answer) => string[],
): void {
  process.stdout.write(`${printable(options.json ? JSON.stringify(answer) : describe(answer).join('\n'))}\n`);
}

/** A line break or a tab in a cell would break up its row, so they are shown as escapes. */
const asCell = (text: string): string => printable(text).replaceAll('\n', '\\n').replaceAll('\t', '\\t');

/** Rows with their columns lined up. */
export function aligned(cells: readonly (readonly string[])[]): string[] {
  const rows = cells.map((row) => row.map(asCell));
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** A console of release 0.1.0 gives no notices. */
export function describeNotices({ notices = [] }: { readonly notices?: readonly string[] }): string[] {
  return notices.flatMap((notice) => ['', `Note: ${notice}`]);
}

export function total(counts: Readonly<Record<string, number>>): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0);
}

/** "12 (link-loss 9, lost 3)", or "0". */
export function breakdown(counts: Readonly<Record<string, number>>): string {
  const parts = Object.entries(counts).map(([name, count]) => `${name} ${grouped(count)}`);
  return parts.length === 0 ? '0' : `${grouped(total(counts))} (${parts.join(', ')})`;
}
