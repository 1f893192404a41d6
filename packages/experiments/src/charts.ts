// Turns a table's rows into what one of its charts draws. The web page and the SVG files both draw from this.

import type { Cell, Chart, Column, Row, Table } from './result.ts';

/** Values that span more than this factor get a logarithmic axis. */
const WIDEST_LINEAR_SPAN = 30;

export interface ChartSeries {
  readonly label: string;
  /** Its place among the series of the whole table, so that it can keep its colour from chart to chart. */
  readonly index: number;
  /** One for each value of `x`. */
  readonly values: readonly (number | null)[];
  /** The spread around each value, if the chart has one. */
  readonly lows: readonly (number | null)[];
  readonly highs: readonly (number | null)[];
}

export interface ChartData {
  readonly title: string;
  readonly x: readonly Cell[];
  readonly xColumn: Column;
  readonly yColumn: Column;
  readonly seriesTitle: string | undefined;
  readonly series: readonly ChartSeries[];
}

export function headingOf({ label, unit }: Column): string {
  return unit === undefined || label.toLowerCase().split(/\W+/).includes(unit) ? label : `${label}, ${unit}`;
}

export function isWide(values: readonly (number | null)[]): boolean {
  const positive = values.filter((value): value is number => value !== null && value > 0);
  return Math.max(...positive) > WIDEST_LINEAR_SPAN * Math.min(...positive);
}

export function chartData({ columns, rows }: Table, chart: Chart): ChartData {
  const columnOf = (key: string): Column =>
    columns.find((column) => column.key === key) ?? { key, label: key };
  const yColumn = { ...columnOf(chart.y), ...(chart.yLabel && { label: chart.yLabel }) };
  const labelOf = (row: Row): string =>
    chart.series === undefined ? yColumn.label : String(row[chart.series]);

  const drawn = rows.filter((row) =>
    Object.entries(chart.where ?? {}).every(([key, cell]) => row[key] === cell),
  );
  const x = [...new Set(drawn.map((row) => row[chart.x] ?? null))];
  const allLabels = [...new Set(rows.map(labelOf))];
  const series = [...new Set(drawn.map(labelOf))].map((label) => {
    const numbersIn = (key = ''): (number | null)[] =>
      x.map((cell) => {
        const value = drawn.find((row) => row[chart.x] === cell && labelOf(row) === label)?.[key];
        return typeof value === 'number' ? value : null;
      });
    const [values = [], lows = [], highs = []] = [chart.y, chart.spread?.low, chart.spread?.high].map(
      numbersIn,
    );
    return { label, index: allLabels.indexOf(label), values, lows, highs };
  });
  return {
    title: chart.title,
    x,
    xColumn: columnOf(chart.x),
    yColumn,
    seriesTitle: chart.series && columnOf(chart.series).label,
    series,
  };
}
