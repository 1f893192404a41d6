// What the dashboard draws from the console's history.

import type { HistoryReport, Plane } from '../api/types.ts';
import type { Series } from '../charts/line-chart.tsx';
import { PARTIES, planeColor, seriesColor } from '../ui/colors.ts';
import { formatBitRate, formatMs, formatPacketRate, formatPercent, formatScaled, sum } from '../ui/format.ts';

type Columns = HistoryReport['packetsPerSecond'];

export interface MetricPanel {
  readonly title: string;
  readonly hint: string;
  /** Said when the time range holds nothing for it. */
  readonly nothing: string;
  format(value: number): string;
  series(history: HistoryReport, planes: readonly Plane[]): Series[];
}

const NO_TRAFFIC = 'No traffic in this time range';

function eachColumn(columns: Columns, colorOf: (name: string, index: number) => string): Series[] {
  return Object.entries(columns).map(([label, values], index) => ({
    label,
    values,
    color: colorOf(label, index),
  }));
}

/** For each sample, the dropped packets as a percentage of all whose outcome became known. */
function lossPercent({ time, packetsPerSecond, dropsPerSecond }: HistoryReport): (number | null)[] {
  const totalAt = (columns: Columns, index: number): number =>
    sum(Object.values(columns).map((column) => column[index]));
  return time.map((_, index) => {
    const [delivered, dropped] = [totalAt(packetsPerSecond, index), totalAt(dropsPerSecond, index)];
    return delivered + dropped > 0 ? (100 * dropped) / (delivered + dropped) : null;
  });
}

export const METRIC_PANELS: readonly MetricPanel[] = [
  {
    title: 'Packets',
    hint: 'delivered, by plane',
    nothing: NO_TRAFFIC,
    format: formatPacketRate,
    series: (history, planes) => eachColumn(history.packetsPerSecond, (name) => planeColor(planes, name)),
  },
  {
    title: 'Bits',
    hint: 'delivered, by plane',
    nothing: NO_TRAFFIC,
    format: formatBitRate,
    series: (history, planes) => eachColumn(history.bitsPerSecond, (name) => planeColor(planes, name)),
  },
  {
    title: 'Drops',
    hint: 'by reason',
    nothing: 'No drops in this time range',
    format: formatPacketRate,
    series: (history) =>
      eachColumn(history.dropsPerSecond, (_, index) => (index === 0 ? 'var(--bad)' : seriesColor(index + 1))),
  },
  {
    title: 'Loss',
    hint: 'dropped for any reason, as a share of all packets',
    nothing: 'No loss in this time range',
    format: formatPercent,
    series: (history) => [{ label: 'loss', color: 'var(--bad)', values: lossPercent(history) }],
  },
  {
    title: 'Checksum work',
    hint: 'bytes summed, host against NIC',
    nothing: NO_TRAFFIC,
    format: (rate) => formatScaled(rate, 'B/s'),
    series: (history) =>
      PARTIES.map(({ party, label, color }) => ({
        label,
        color,
        values: history.bytesSummedPerSecond[party] ?? [],
      })),
  },
  {
    title: 'Latency',
    hint: 'through the whole testbed, by percentile',
    nothing: NO_TRAFFIC,
    format: formatMs,
    series: (history) => eachColumn(history.latencyMs, (_, index) => seriesColor(index)),
  },
  {
    title: 'Overhead',
    hint: 'tunnel headers, against the bytes that they wrap',
    nothing: NO_TRAFFIC,
    format: formatPercent,
    series: (history) => [{ label: 'overhead', color: 'var(--tunnel)', values: history.overheadPercent }],
  },
  {
    title: 'Map-cache',
    hint: 'a miss has to ask the map-server',
    nothing: 'No lookups in this time range',
    format: (rate) => `${formatScaled(rate)}/s`,
    series: (history) =>
      eachColumn(history.mapCachePerSecond, (name) => (name === 'hit' ? 'var(--good)' : 'var(--warn)')),
  },
];
