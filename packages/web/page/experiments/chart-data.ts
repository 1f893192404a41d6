import type { Cell, Chart, Table } from '@underpass/experiments';
import { type ChartData as PlainChartData, chartData as plainChartData } from '@underpass/experiments/charts';
import type { Series } from '../charts/line-chart.tsx';
import { seriesColor } from '../ui/colors.ts';
import { formatNumber } from '../ui/format.ts';

export { headingOf, isWide } from '@underpass/experiments/charts';

export interface ChartData extends Omit<PlainChartData, 'series'> {
  readonly series: readonly Series[];
}

export function formatCell(cell: Cell | undefined): string {
  return typeof cell === 'number' ? formatNumber(cell) : (cell ?? '–');
}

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
