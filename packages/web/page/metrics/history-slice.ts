import type { HistoryReport } from '../api/types.ts';
import type { TimeRange } from './time-panel.tsx';

type Column = HistoryReport['overheadPercent'];

/** The samples within a range, so that legends and totals speak of what the charts show. */
export function historyWithin(history: HistoryReport, [from, to]: TimeRange): HistoryReport {
  const start = history.time.findLastIndex((time) => time < from) + 1;
  const end = history.time.findLastIndex((time) => time <= to) + 1;
  const cut = <Value>(column: Value[]): Value[] => column.slice(start, end);
  const cutEach = (columns: Record<string, Column>): Record<string, Column> =>
    Object.fromEntries(Object.entries(columns).map(([name, column]) => [name, cut(column)]));
  const { p50, p90, p99 } = history.latencyMs;
  return {
    stepSeconds: history.stepSeconds,
    time: cut(history.time),
    packetsPerSecond: cutEach(history.packetsPerSecond),
    bitsPerSecond: cutEach(history.bitsPerSecond),
    dropsPerSecond: cutEach(history.dropsPerSecond),
    latencyMs: { p50: cut(p50), p90: cut(p90), p99: cut(p99) },
    overheadPercent: cut(history.overheadPercent),
    bytesSummedPerSecond: cutEach(history.bytesSummedPerSecond),
    mapCachePerSecond: cutEach(history.mapCachePerSecond),
  };
}
