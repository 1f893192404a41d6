import type { VNode } from 'preact';
import { useMemo, useRef, useState } from 'preact/hooks';
import type uPlot from 'uplot';
import type { HistoryReport, Plane } from '../api/types.ts';
import { Legend, type LegendColumn, useIsolation } from '../charts/legend.tsx';
import { type ChartStyle, LineChart, type Series } from '../charts/line-chart.tsx';
import { formatClock, sum } from '../ui/format.ts';
import { Panel } from '../ui/parts.tsx';
import type { MetricPanel } from './panels.ts';

const HEIGHT = 170;
/** The steps that a time axis may take. */
const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800];

/** Unix seconds. */
export type TimeRange = readonly [from: number, to: number];

interface TimePanelProps {
  readonly panel: MetricPanel;
  readonly history: HistoryReport;
  readonly planes: readonly Plane[];
  readonly range: TimeRange;
  onZoom(range: TimeRange): void;
}

const clockAt = (seconds: number): string => formatClock(new Date(seconds * 1000));

/** Ticks on whole minutes need no seconds. */
function tickLabels(_plot: uPlot, ticks: number[]): string[] {
  const length = ticks.every((tick) => tick % 60 === 0) ? 'hh:mm'.length : undefined;
  return ticks.map((tick) => clockAt(tick).slice(0, length));
}

/** A value with no neighbour makes no line, so it gets a dot. */
function loneValues({ data }: uPlot, seriesIndex: number): number[] {
  const values = Array.from(data[seriesIndex] ?? []);
  const isValue = (index: number): boolean => typeof values[index] === 'number';
  return [...values.keys()].filter((index) => isValue(index) && !isValue(index - 1) && !isValue(index + 1));
}

/** The chart outlives many renders, so it asks `latest` for what changes. */
function timeStyle(latest: () => TimePanelProps): ChartStyle {
  const zoom = (plot: uPlot): void => {
    const { left, width } = plot.select;
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    if (width > 0) latest().onZoom([plot.posToVal(left, 'x'), plot.posToVal(left + width, 'x')]);
  };
  return {
    scales: {
      x: { range: () => [...latest().range] },
      y: { range: (_plot, _least, most) => [0, most > 0 ? most * 1.1 : 1] },
    },
    xAxis: { space: 60, incrs: TICK_SECONDS, values: tickLabels },
    yAxis: { values: (_plot, ticks) => ticks.map(latest().panel.format) },
    cursor: {
      sync: { key: 'metrics', filters: { pub: (type) => type !== 'mousedown' && type !== 'mouseup' } },
      drag: { x: true, y: false, setScale: false, dist: 8 },
    },
    hooks: { setSelect: [zoom] },
    line: (color) => ({
      fill: color.replace(/^rgb\((.*)\)$/, 'rgba($1, 0.07)'),
      points: { show: false, filter: loneValues, size: 4, fill: color },
    }),
  };
}

function legendColumns(
  { panel, history: { time } }: TimePanelProps,
  hovered: number | undefined,
): LegendColumn[] {
  const column = (heading: string, pick: (series: Series) => number | null | undefined): LegendColumn => ({
    heading,
    text: (series) => {
      const value = pick(series);
      return typeof value === 'number' ? panel.format(value) : '–';
    },
  });
  const measured = ({ values }: Series): number[] => values.filter((value) => value !== null);
  const hoveredTime = time[hovered ?? -1];
  return [
    column(hoveredTime === undefined ? 'last' : clockAt(hoveredTime), ({ values }) =>
      hovered === undefined ? values.findLast((value) => value !== null) : values[hovered],
    ),
    column('mean', (series) => sum(series.values) / measured(series).length),
    column('max', (series) => Math.max(...measured(series))),
  ];
}

export function TimePanel(props: TimePanelProps): VNode {
  const { panel, history, planes } = props;
  const latest = useRef(props);
  latest.current = props;
  const [hovered, setHovered] = useState<number>();
  const series = useMemo(
    () => panel.series(history, planes).filter(({ values }) => values.some(Boolean)),
    [panel, history, planes],
  );
  const isolation = useIsolation(series);

  return (
    <Panel title={panel.title} hint={panel.hint}>
      {series.length === 0 ? (
        <p class="state no-series">{panel.nothing}</p>
      ) : (
        <>
          <LineChart
            label={`${panel.title} over time`}
            x={history.time}
            series={isolation.drawn}
            height={HEIGHT}
            style={timeStyle(() => latest.current)}
            onHover={setHovered}
          />
          <Legend series={series} columns={legendColumns(props, hovered)} isolation={isolation} />
        </>
      )}
    </Panel>
  );
}
