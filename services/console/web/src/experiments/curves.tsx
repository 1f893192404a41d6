import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { Legend, useIsolation } from '../charts/legend.tsx';
import { type ChartStyle, LineChart } from '../charts/line-chart.tsx';
import { formatNumber } from '../ui/format.ts';
import { type ChartData, formatCell, headingOf } from './chart-data.ts';

const HEIGHT = 230;
/** uPlot's scale distributions. The inverse hyperbolic sine is a logarithm that has room for zero. */
const LINEAR = 1;
const ARCSINH = 4;
/** Values that span more than this factor get a logarithmic axis. */
const WIDEST_LINEAR_SPAN = 30;

function isWide(values: readonly (number | null)[]): boolean {
  const positive = values.filter((value): value is number => value !== null && value > 0);
  return Math.max(...positive) > WIDEST_LINEAR_SPAN * Math.min(...positive);
}

function curveStyle(x: number[], y: readonly (number | null)[]): ChartStyle {
  const powersOfTen = (most: number): number[] => [
    0,
    ...Array.from({ length: Math.floor(Math.log10(most)) }, (_, index) => 10 ** (index + 1)),
  ];
  const everyTick = (_plot: unknown, ticks: number[]): number[] => ticks;
  const values = (_plot: unknown, ticks: number[]): string[] => ticks.map(formatNumber);
  return {
    scales: {
      x: { time: false, distr: isWide(x) ? ARCSINH : LINEAR, range: (_plot, least, most) => [least, most] },
      y: {
        distr: isWide(y) ? ARCSINH : LINEAR,
        range: (_plot, _least, most) => [0, most > 0 ? most * (isWide(y) ? 2 : 1.15) : 1],
      },
    },
    xAxis: { splits: () => x, filter: everyTick, values },
    yAxis: {
      values,
      size: 68,
      gap: 9,
      ...(isWide(y) && { splits: (_plot, _axis, _least, most) => powersOfTen(most), filter: everyTick }),
    },
    // Curves often coincide. Later ones are drawn finer, so those beneath still show.
    line: (color, index) => ({
      spanGaps: true,
      dash: index === 0 ? [] : [14 / index, 4 * index].map((length) => length * devicePixelRatio),
      points: { show: true, size: Math.max(3, 10 - 2 * index), fill: color },
    }),
  };
}

export function Curves({ data }: { readonly data: ChartData }): VNode {
  const x = useMemo(() => data.x.map(Number), [data]);
  const [hovered, setHovered] = useState<number>();
  const isolation = useIsolation(data.series);
  const at = hovered ?? x.length - 1;
  const style = curveStyle(
    x,
    data.series.flatMap(({ values }) => values),
  );
  return (
    <>
      <LineChart
        label={data.title}
        x={x}
        series={isolation.drawn}
        height={HEIGHT}
        style={style}
        onHover={setHovered}
      />
      <p class="hint axis-title">{headingOf(data.xColumn)}</p>
      <Legend
        title={data.seriesTitle}
        series={data.series}
        isolation={isolation}
        columns={[{ heading: `at ${formatCell(x[at])}`, text: ({ values }) => formatCell(values[at]) }]}
      />
    </>
  );
}
