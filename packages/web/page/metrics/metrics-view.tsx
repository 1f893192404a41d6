import './metrics.css';
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { apiPath, queryString } from '../api/client.ts';
import type { HistoryReport } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { amend, type ViewProps } from '../shell/route.ts';
import { TrafficPanel } from '../traffic/traffic-panel.tsx';
import { Segmented } from '../ui/controls.tsx';
import { Empty, Pending } from '../ui/states.tsx';
import { Headlines } from './headlines.tsx';
import { historyWithin } from './history-slice.ts';
import { METRIC_PANELS } from './panels.ts';
import { TimePanel, type TimeRange } from './time-panel.tsx';

const RANGES = [
  [60, '1 min'],
  [300, '5 min'],
  [900, '15 min'],
  [3600, '1 h'],
] as const;
const DEFAULT_SECONDS = 300;
/** A chart is read again each time that it would move by about a pixel, and at most once a second. */
const READS_PER_RANGE = 300;

interface Shown {
  readonly history: HistoryReport;
  readonly range: TimeRange;
}

/** It ends at the console's last sample, as the browser's clock may differ. */
function liveView(history: HistoryReport, seconds: number): Shown {
  const end = history.time.at(-1) ?? 0;
  return { history, range: [end - seconds, end] };
}

export function MetricsView({ testbed, query }: ViewProps): VNode {
  const seconds = RANGES.find(([each]) => String(each) === query.get('seconds'))?.[0] ?? DEFAULT_SECONDS;
  const { value, error } = usePolled<HistoryReport>(
    apiPath('metrics', 'history') + queryString({ seconds }),
    1000 * Math.max(1, seconds / READS_PER_RANGE),
  );
  const [paused, setPaused] = useState<Shown>();
  const live = useMemo(() => value && liveView(value, seconds), [value, seconds]);
  const shown = paused ?? live;

  const isQuiet =
    shown !== undefined &&
    Object.keys({ ...shown.history.packetsPerSecond, ...shown.history.dropsPerSecond }).length === 0;

  const chooseRange = (chosen: number): void => {
    setPaused(undefined);
    amend({ seconds: chosen });
  };

  return (
    <>
      <div class="row">
        <Segmented<number> label="Time range" options={RANGES} value={seconds} onChange={chooseRange} />
        <button
          type="button"
          class={paused && 'primary'}
          onClick={() => setPaused(paused ? undefined : live)}
        >
          {paused ? 'Resume' : 'Pause'}
        </button>
        <span class="hint">Drag across a chart to zoom. Choose a series in a legend to see it alone.</span>
        <a class="panel-tools" href="metrics">
          Prometheus format
        </a>
      </div>
      {!shown && <Pending what="history" error={error} />}
      {shown && !isQuiet && <Headlines history={shown.history} />}
      {isQuiet && (
        <Empty title="No traffic in this time range">
          Start some below, and the charts fill as it runs. The console keeps the last hour.
        </Empty>
      )}
      <div class="chart-grid dashboard">
        {shown &&
          !isQuiet &&
          METRIC_PANELS.map((panel) => (
            <TimePanel
              key={panel.title}
              panel={panel}
              planes={testbed.planes}
              {...shown}
              onZoom={(range) => setPaused({ range, history: historyWithin(shown.history, range) })}
            />
          ))}
        <TrafficPanel testbed={testbed} query={query} />
      </div>
    </>
  );
}
