import type { Labels, Metrics } from '@underpass/service-kit';
import type { ControlPlane } from './control-plane.ts';
import type { Counters } from './counters.ts';
import type { DataPlane } from './data-plane.ts';

type Samples = Iterable<readonly [string, number]>;

export interface Sources {
  readonly site: string;
  readonly counters: Counters;
  readonly control: ControlPlane;
  readonly data: DataPlane;
}

/** Where the testbed's services count the same thing, the names are theirs. */
export function reportMetrics(metrics: Metrics, { site, counters, control, data }: Sources): void {
  const add =
    (type: 'counter' | 'gauge') =>
    (name: string, help: string, label: string, read: () => Samples): void =>
      metrics[type]({ name, help, labels: ['site', label] }, () =>
        Array.from(read(), ([text, value]): [Labels, number] => [{ site, [label]: text }, value]),
      );
  const single = (type: 'counter' | 'gauge', name: string, help: string, read: () => number): void =>
    metrics[type]({ name, help, labels: ['site'] }, () => [[{ site }, read()]]);
  const counter = add('counter');
  const { itr, etr } = control;
  const { transfers } = counters;

  for (const direction of ['encapsulated', 'decapsulated'] as const) {
    for (const unit of ['packets', 'bytes'] as const) {
      counter(`underpass_${direction}_${unit}_total`, `Inner ${unit} ${direction}`, 'plane', () =>
        Array.from(counters[direction], ([plane, totals]) => [plane.name, totals[unit]]),
      );
    }
  }
  counter('underpass_checksum_bytes_total', 'Bytes summed', 'party', () => [
    ['sender_host', data.outbound.encapsulator.meter.bytes + data.sender.meter.bytes],
    ['receiver_host', data.inbound.decapsulator.meter.bytes],
  ]);
  counter('underpass_router_transfers_total', 'Buffers passed to or from the kernel', 'way', () => [
    ['device-read', transfers.deviceRead],
    ['device-write', transfers.deviceWrite],
    ['socket-send', transfers.socketSend],
    ['socket-receive', transfers.socketReceive],
  ]);
  counter('underpass_map_cache_lookups_total', 'Packets looked up in the map-cache', 'result', () => [
    ['hit', itr.counters.hits],
    ['miss', itr.counters.misses],
  ]);
  counter(
    'underpass_plane_fallbacks_total',
    'Packets that took a later plane, by why they could not take the first',
    'reason',
    () => itr.counters.fallThroughs,
  );
  counter('underpass_router_control_events_total', 'Control-plane events', 'event', () => [
    ['map-request', itr.counters.requests],
    ['map-register', etr.counters.registers],
    ['map-reply', etr.counters.replies],
    ['publication', itr.counters.publications],
    ['rloc-probe', itr.counters.rlocProbes],
    ['refused-answer', itr.counters.refusedAnswers],
    ['malformed-message', control.malformedMessages],
  ]);
  add('gauge')('underpass_router_offload', '1 if the offload is in use, else 0', 'offload', () =>
    Object.entries(data.offloads()).map(([name, inUse]) => [name, Number(inUse)]),
  );
  single(
    'counter',
    'underpass_merged_segments_total',
    'Segments merged into the one before',
    () => counters.mergedSegments,
  );
  single(
    'counter',
    'underpass_router_socket_drops_total',
    'Buffers that the kernel discarded at a tunnel socket, for want of room or for a bad outer checksum',
    () => data.socketDrops(),
  );
  single('gauge', 'underpass_map_cache_entries', 'Prefixes in the map-cache', () => itr.cacheSize);
  single(
    'gauge',
    'underpass_held_packets',
    'Packets that wait for a mapping',
    () => data.outbound.waitingRoom.count,
  );
}
