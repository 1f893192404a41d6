import { type Metrics, SiteMetrics } from '@underpass/service-kit';
import type { ControlPlane } from './control-plane.ts';
import type { Counters } from './counters.ts';
import type { DataPlane } from './data-plane.ts';

export interface Sources {
  readonly site: string;
  readonly counters: Counters;
  readonly control: ControlPlane;
  readonly data: DataPlane;
}

/** Where the testbed's services count the same thing, the names are theirs. */
export function reportMetrics(metrics: Metrics, { site, counters, control, data }: Sources): void {
  const bySite = new SiteMetrics(metrics, [{ name: site }]);
  const { itr, etr } = control;
  const { transfers } = counters;

  for (const direction of ['encapsulated', 'decapsulated'] as const) {
    for (const unit of ['packets', 'bytes'] as const) {
      bySite.counterBy('plane', `underpass_${direction}_${unit}_total`, `Inner ${unit} ${direction}`, () =>
        Array.from(counters[direction], ([plane, totals]) => [plane.name, totals[unit]]),
      );
    }
  }
  bySite.counterBy('party', 'underpass_checksum_bytes_total', 'Bytes summed', () => [
    ['sender_host', data.outbound.encapsulator.meter.bytes + data.sender.meter.bytes],
    ['receiver_host', data.inbound.decapsulator.meter.bytes],
  ]);
  bySite.counterBy('way', 'underpass_router_transfers_total', 'Buffers passed to or from the kernel', () => [
    ['device-read', transfers.deviceRead],
    ['device-write', transfers.deviceWrite],
    ['socket-send', transfers.socketSend],
    ['socket-receive', transfers.socketReceive],
  ]);
  bySite.counterBy(
    'result',
    'underpass_map_cache_lookups_total',
    'Packets looked up in the map-cache',
    () => [
      ['hit', itr.counters.hits],
      ['miss', itr.counters.misses],
    ],
  );
  bySite.counterBy(
    'reason',
    'underpass_plane_fallbacks_total',
    'Packets that took a later plane, by why they could not take the first',
    () => itr.counters.fallThroughs,
  );
  bySite.counterBy('event', 'underpass_router_control_events_total', 'Control-plane events', () => [
    ['map-request', itr.counters.requests],
    ['map-register', etr.counters.registers],
    ['map-reply', etr.counters.replies],
    ['publication', itr.counters.publications],
    ['rloc-probe', itr.counters.rlocProbes],
    ['refused-answer', itr.counters.refusedAnswers],
    ['malformed-message', control.malformedMessages],
  ]);
  bySite.gaugeBy('offload', 'underpass_router_offload', '1 if the offload is in use, else 0', () =>
    Object.entries(data.offloads()).map(([name, inUse]) => [name, Number(inUse)]),
  );
  bySite.counter(
    'underpass_merged_segments_total',
    'Segments merged into the one before',
    () => counters.mergedSegments,
  );
  bySite.counter(
    'underpass_router_socket_drops_total',
    'Buffers that the kernel discarded at a tunnel socket, for want of room or for a bad outer checksum',
    () => data.socketDrops(),
  );
  bySite.gauge('underpass_map_cache_entries', 'Prefixes in the map-cache', () => itr.cacheSize);
  bySite.gauge(
    'underpass_held_packets',
    'Packets that wait for a mapping',
    () => data.outbound.waitingRoom.count,
  );
}
