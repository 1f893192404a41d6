import type { Cell, Column, ExperimentResult, Row, Table } from './result.ts';

const TEXT_WIDTH = 100;

export function cellText(cell: Cell | undefined): string {
  if (typeof cell === 'number') return cell.toLocaleString('en-US', { maximumFractionDigits: 3 });
  return cell ?? '-';
}

/** The heading and cells of a column, all of one width. Numbers are aligned to the right. */
function columnLines(column: Column, rows: readonly Row[]): string[] {
  const cells = rows.map((row) => row[column.key]);
  const lines = [column.label, column.unit ? `(${column.unit})` : '', ...cells.map(cellText)];
  const width = Math.max(...lines.map(({ length }) => length));
  const isText = cells.some((cell) => typeof cell === 'string');
  return lines.map((line) => (isText ? line.padEnd(width) : line.padStart(width)));
}

function wrap(text: string): string {
  return text.replace(new RegExp(`(.{1,${TEXT_WIDTH}})(?: |$)`, 'g'), '$1\n').trimEnd();
}

function tableText({ title, columns, rows, notes }: Table): string {
  const [first = [], ...others] = columns.map((column) => columnLines(column, rows));
  const lines = first.map((cell, index) =>
    [cell, ...others.map((cells) => cells[index])].join('  ').trimEnd(),
  );
  return [title, lines.join('\n'), notes.map(wrap).join('\n')].join('\n\n');
}

export function formatText({ tables }: ExperimentResult): string {
  return `${tables.map(tableText).join('\n\n\n')}\n`;
}

/** Each row names its table, so the tables can share one stream. */
function labelledRows({ tables }: ExperimentResult): Row[] {
  return tables.flatMap(({ name, rows }) => rows.map((row) => ({ table: name, ...row })));
}

export function formatJsonLines(result: ExperimentResult): string {
  return labelledRows(result)
    .map((row) => `${JSON.stringify({ experiment: result.name, ...row })}\n`)
    .join('');
}

function csvField(cell: Cell | undefined): string {
  const text = String(cell ?? '');
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** One header for all the tables. A row leaves the columns of the others empty. */
export function formatCsv(result: ExperimentResult): string {
  const keys = ['table', ...new Set(result.tables.flatMap(({ columns }) => columns.map(({ key }) => key)))];
  const records = [keys, ...labelledRows(result).map((row) => keys.map((key) => row[key]))];
  return records.map((record) => `${record.map(csvField).join(',')}\n`).join('');
}
