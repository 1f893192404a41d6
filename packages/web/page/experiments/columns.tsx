import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { Legend, useIsolation } from '../charts/legend.tsx';
import { type ChartStyle, LineChart } from '../charts/line-chart.tsx';
import { formatNumber } from '../ui/format.ts';
import { type ChartData, formatCell, formatFigure, headingOf, needsLogarithmicAxis } from './chart-data.ts';

const HEIGHT = 230;
/** The share of the room between two x values that their columns take. */
const GROUP_WIDTH = 0.76;
const IN_X_UNITS = 1;
/** uPlot's scale distributions. The inverse hyperbolic sine is a logarithm that has room for zero. */
const LINEAR = 1;
const ARCSINH = 4;

/** Results often coincide, and lines would hide each other. So each stands beside the others at its x. */
function columnStyle(data: ChartData): ChartStyle {
  const { x } = data;
  const isLogarithmic = needsLogarithmicAxis(data);
  const powersOfTen = (most: number): number[] => [
    0,
    ...Array.from({ length: Math.floor(Math.log10(most)) }, (_, index) => 10 ** (index + 1)),
  ];
  const everyTick = (_plot: unknown, ticks: number[]): number[] => ticks;
  const widthIn = (plot: uPlot): number => GROUP_WIDTH / (plot.series.length - 1);
  const disp = {
    x0: {
      unit: IN_X_UNITS,
      values: (plot: uPlot, nth: number) =>
        x.map((_, index) => index - GROUP_WIDTH / 2 + (nth - 1) * widthIn(plot)),
    },
    size: { unit: IN_X_UNITS, values: (plot: uPlot) => [widthIn(plot)] },
  };
  return {
    scales: {
      x: { time: false, range: () => [-0.5, x.length - 0.5] },
      y: {
        distr: isLogarithmic ? ARCSINH : LINEAR,
        range: (_plot, _least, most) => [0, most > 0 ? most * (isLogarithmic ? 2 : 1.15) : 1],
      },
    },
    xAxis: {
      splits: () => [...x.keys()],
      filter: everyTick,
      values: () => x.map(formatCell),
      grid: { show: false },
    },
    yAxis: {
      values: (_plot, ticks) => ticks.map(formatNumber),
      size: 68,
      gap: 9,
      ...(isLogarithmic && { splits: (_plot, _axis, _least, most) => powersOfTen(most), filter: everyTick }),
    },
    cursor: { points: { show: false } },
    line: (color) => ({
      paths: uPlot.paths.bars?.({ disp, gap: 1 }),
      fill: color,
      width: 0,
      points: { show: false },
    }),
  };
}

export function Columns({ data }: { readonly data: ChartData }): VNode {
  const x = useMemo(() => [...data.x.keys()], [data]);
  const [hovered, setHovered] = useState<number>();
  const isolation = useIsolation(data.series);
  const at = hovered ?? x.length - 1;
  return (
    <>
      <LineChart
        label={data.title}
        x={x}
        series={isolation.drawn}
        height={HEIGHT}
        style={columnStyle(data)}
        onHover={setHovered}
      />
      <p class="hint axis-title">{headingOf(data.xColumn)}</p>
      <Legend
        title={data.seriesTitle}
        series={data.series}
        isolation={isolation}
        columns={[
          {
            heading: `at ${formatFigure(data.x[at], data.xColumn)}`,
            text: ({ values }) => formatFigure(values[at], data.yColumn),
          },
        ]}
      />
    </>
  );
}
