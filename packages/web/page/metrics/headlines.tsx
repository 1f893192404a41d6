import type { VNode } from 'preact';
import type { HistoryReport } from '../api/types.ts';
import { formatBitRate, formatMs, formatPacketRate, formatPercent, sum } from '../ui/format.ts';

type Columns = HistoryReport['packetsPerSecond'];

const lastOf = (columns: Columns): number => sum(Object.values(columns).map((column) => column.at(-1)));

/** The share of the named columns in all of them, over the whole range. */
function shareOf(columns: Columns, names: readonly string[]): string {
  const total = sum(Object.values(columns).flat());
  return total > 0 ? formatPercent((100 * sum(names.flatMap((name) => columns[name] ?? []))) / total) : '–';
}

export function Headlines({ history }: { readonly history: HistoryReport }): VNode {
  const latency = history.latencyMs.p99.at(-1);
  const figures = [
    ['Delivered', formatPacketRate(lastOf(history.packetsPerSecond))],
    ['Throughput', formatBitRate(lastOf(history.bitsPerSecond))],
    ['Dropped', formatPacketRate(lastOf(history.dropsPerSecond))],
    [
      'Loss in this range',
      shareOf(
        {
          dropped: Object.values(history.dropsPerSecond).flat(),
          delivered: Object.values(history.packetsPerSecond).flat(),
        },
        ['dropped'],
      ),
    ],
    ['Latency, p99', typeof latency === 'number' ? formatMs(latency) : '–'],
    ['NICs’ share of summing', shareOf(history.bytesSummedPerSecond, ['senderNic', 'receiverNic'])],
    ['Map-cache hits', shareOf(history.mapCachePerSecond, ['hit'])],
  ];
  return (
    <dl class="panel headlines">
      {figures.map(([label, figure]) => (
        <div key={label}>
          <dt class="hint">{label}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}
