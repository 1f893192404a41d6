import { grouped } from '../capture-tools/wording.ts';
import type { ConsoleOptions } from './options.ts';

/** Text from a server, which must not be able to steer the terminal. */
export function printable(value: string): string {
  return value.replace(/[^\P{Cc}\n]/gu, '\ufffd');
}

/** Prints an answer as one line of JSON, or as `describe` words it. */
export function printAnswer<Answer>(
  options: ConsoleOptions,
  answer: Answer,
  describe: (answer: Answer) => string[],
): void {
  process.stdout.write(`${options.json ? JSON.stringify(answer) : printable(describe(answer).join('\n'))}\n`);
}

/** Rows with their columns lined up. */
export function aligned(rows: readonly (readonly string[])[]): string[] {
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

export function total(counts: Readonly<Record<string, number>>): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0);
}

/** "12 (link-loss 9, lost 3)", or "0". */
export function breakdown(counts: Readonly<Record<string, number>>): string {
  const parts = Object.entries(counts).map(([name, count]) => `${name} ${grouped(count)}`);
  return parts.length === 0 ? '0' : `${grouped(total(counts))} (${parts.join(', ')})`;
}
