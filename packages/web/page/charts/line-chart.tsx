import 'uplot/dist/uPlot.min.css';
import './charts.css';
import type { VNode } from 'preact';
import { useContext, useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { ThemeContext } from '../shell/theme.ts';
import { resolveColor } from '../ui/colors.ts';

export interface Series {
  readonly label: string;
  readonly color: string;
  readonly values: readonly (number | null)[];
}

export interface LineChartProps {
  readonly label: string;
  readonly x: readonly number[];
  readonly series: readonly Series[];
  readonly height: number;
  /** What sets this kind of chart apart. It is read when the series or the theme change. */
  readonly style: ChartStyle;
  /** The index into `x` that the pointer is at. */
  onHover(index: number | undefined): void;
}

export interface ChartStyle {
  readonly scales: uPlot.Scales;
  readonly xAxis: uPlot.Axis;
  readonly yAxis: uPlot.Axis;
  readonly cursor?: uPlot.Cursor;
  readonly hooks?: uPlot.Hooks.Arrays;
  line(color: string, index: number): uPlot.Series;
}

function optionsFor({ series, height, style, onHover }: LineChartProps, element: HTMLElement): uPlot.Options {
  const font = `11px ${getComputedStyle(element).fontFamily}`;
  const axis = {
    font,
    stroke: resolveColor('var(--muted)'),
    grid: { stroke: resolveColor('var(--line)'), width: 1 },
    ticks: { show: false },
  };
  return {
    width: element.clientWidth,
    height,
    padding: [12, 30, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false, setScale: false }, ...style.cursor },
    scales: style.scales,
    axes: [
      { ...axis, size: 26, ...style.xAxis },
      { ...axis, size: 76, ...style.yAxis },
    ],
    series: [
      {},
      ...series.map(({ color }, index) => ({
        stroke: resolveColor(color),
        width: 1.5,
        ...style.line(resolveColor(color), index),
      })),
    ],
    hooks: { ...style.hooks, setCursor: [({ cursor }) => onHover(cursor.idx ?? undefined)] },
  };
}

export function LineChart(props: LineChartProps): VNode {
  const { label, x, series, height } = props;
  const theme = useContext(ThemeContext);
  const container = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const data = (): uPlot.AlignedData => [[...x], ...series.map(({ values }) => [...values])];

  useEffect(() => {
    const element = container.current;
    if (element === null) return;
    const chart = new uPlot(optionsFor(props, element), data(), element);
    const observer = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height }));
    observer.observe(element);
    plot.current = chart;
    return () => {
      observer.disconnect();
      chart.destroy();
    };
  }, [theme, series.map(({ label: name, color }) => name + color).join()]);

  useEffect(() => plot.current?.setData(data()), [x]);

  return (
    <div class="line-chart" role="img" aria-label={label} style={{ height: `${height}px` }} ref={container} />
  );
}
