import type { Cell, Chart, Column, Table } from '@underpass/experiments';
import {
  isWide,
  type ChartData as PlainChartData,
  chartData as plainChartData,
} from '@underpass/experiments/charts';
import type { Series } from '../charts/line-chart.tsx';
import { seriesColor } from '../ui/colors.ts';
import { formatNumber } from '../ui/format.ts';

export { headingOf } from '@underpass/experiments/charts';

export interface ChartData extends Omit<PlainChartData, 'series'> {
  readonly series: readonly Series[];
}

export function formatCell(cell: Cell | undefined): string {
  return typeof cell === 'number' ? formatNumber(cell) : (cell ?? '–');
}

/** A cell with its column's unit, for where no heading gives that. */
export function formatFigure(cell: Cell | undefined, { unit }: Column): string {
  if (typeof cell !== 'number' || unit === undefined) return formatCell(cell);
  return `${formatCell(cell)}${unit === '%' ? '' : ' '}${unit}`;
}

export const needsLogarithmicAxis = ({ series }: ChartData): boolean =>
  isWide(series.flatMap(({ values }) => values));

/** What a chart draws, in the page's colours. */
export function chartData(table: Table, chart: Chart): ChartData {
  const data = plainChartData(table, chart);
  const series = data.series.map(({ label, index, values }) => ({
    label,
    color: seriesColor(index),
    values,
  }));
  return { ...data, series };
}
