// Turns a table's rows into what one of its charts draws.

import type { Cell, Chart, Column, Table } from '@underpass/experiments';
import type { Series } from '../charts/line-chart.tsx';
import { seriesColor } from '../ui/colors.ts';
import { formatNumber } from '../ui/format.ts';

export interface ChartData {
  readonly title: string;
  readonly x: readonly Cell[];
  readonly xColumn: Column;
  readonly yColumn: Column;
  readonly seriesTitle: string | undefined;
  readonly series: readonly Series[];
}

export function formatCell(cell: Cell | undefined): string {
  return typeof cell === 'number' ? formatNumber(cell) : (cell ?? '–');
}

export function headingOf({ label, unit }: Column): string {
  return unit === undefined || label.toLowerCase().includes(unit) ? label : `${label}, ${unit}`;
}

export function chartData({ columns, rows }: Table, chart: Chart): ChartData {
  const columnOf = (key: string): Column =>
    columns.find((column) => column.key === key) ?? { key, label: key };
  const yColumn = columnOf(chart.y);
  const labelOf = (row: Table['rows'][number]): string =>
    chart.series === undefined ? yColumn.label : formatCell(row[chart.series]);

  const drawn = rows.filter((row) =>
    Object.entries(chart.where ?? {}).every(([key, cell]) => row[key] === cell),
  );
  const x = [...new Set(drawn.map((row) => row[chart.x] ?? null))];
  // Colours go by the whole table, so that a series keeps its colour from chart to chart.
  const allLabels = [...new Set(rows.map(labelOf))];
  const series = [...new Set(drawn.map(labelOf))].map((label) => ({
    label,
    color: seriesColor(allLabels.indexOf(label)),
    values: x.map((cell) => {
      const value = drawn.find((row) => row[chart.x] === cell && labelOf(row) === label)?.[chart.y];
      return typeof value === 'number' ? value : null;
    }),
  }));
  return {
    title: chart.title,
    x,
    xColumn: columnOf(chart.x),
    yColumn,
    seriesTitle: chart.series && columnOf(chart.series).label,
    series,
  };
}
