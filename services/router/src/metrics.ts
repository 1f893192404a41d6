import { type Labels, type Metrics, SiteMetrics } from '@underpass/service-kit';
import type { Peer } from './peers/peer.ts';
import type { SiteRouter } from './site-router.ts';
import type { ListeningSockets } from './sockets/listening-sockets.ts';

/** Where the testbed's services count the same thing, the names are theirs. */
export function reportMetrics(
  metrics: Metrics,
  sites: readonly SiteRouter[],
  sockets: ListeningSockets,
): void {
  const bySite = new SiteMetrics(metrics, sites);
  reportTraffic(bySite, sockets);
  reportControl(bySite);
  reportPeers(metrics, sites);
  // The sites share the sockets, so the first stands for all.
  new SiteMetrics(metrics, sites.slice(0, 1)).counter(
    'underpass_router_socket_drops_total',
    'Buffers that the kernel discarded at a tunnel socket, for want of room or for a bad outer checksum',
    () => sockets.drops,
  );
}

function reportTraffic(bySite: SiteMetrics<SiteRouter>, sockets: ListeningSockets): void {
  for (const direction of ['encapsulated', 'decapsulated'] as const) {
    for (const unit of ['packets', 'bytes'] as const) {
      bySite.counterBy(
        'plane',
        `underpass_${direction}_${unit}_total`,
        `Inner ${unit} ${direction}`,
        ({ state }) => Array.from(state.counters[direction], ([plane, totals]) => [plane.name, totals[unit]]),
      );
    }
  }
  bySite.counterBy(
    'party',
    'underpass_checksum_bytes_total',
    'Bytes summed',
    ({ outbound, exits, inbound }) => [
      ['sender_host', outbound.encapsulator.meter.bytes + exits.sender.meter.bytes],
      ['receiver_host', inbound.decapsulator.meter.bytes],
    ],
  );
  bySite.counterBy(
    'way',
    'underpass_router_transfers_total',
    'Buffers passed to or from the kernel',
    ({ state }) => {
      const { deviceRead, deviceWrite, socketSend, socketReceive } = state.counters.transfers;
      return [
        ['device-read', deviceRead],
        ['device-write', deviceWrite],
        ['socket-send', socketSend],
        ['socket-receive', socketReceive],
      ];
    },
  );
  bySite.gaugeBy('offload', 'underpass_router_offload', '1 if the offload is in use, else 0', (site) => [
    ...['checksum', 'tso', 'uso'].map((name) => [name, Number(site.deviceOffloads.includes(name))] as const),
    ['udp-gso', Number(site.exits.sender.gso)],
    ['udp-gro', Number(sockets.gro)],
  ]);
  bySite.counter(
    'underpass_merged_segments_total',
    'Segments merged into the one before',
    ({ state }) => state.counters.mergedSegments,
  );
  bySite.counter(
    'underpass_router_device_drops_total',
    'Packets that the kernel discarded at the device, as the router did not read them in time',
    ({ state }) => state.keeper.drops,
  );
  bySite.counter(
    'underpass_router_link_local_packets_total',
    'Multicast packets that the host sent to the link of a TUN device, which go no further',
    ({ state }) => state.counters.linkLocalPackets,
  );
  bySite.gauge('underpass_router_mac_addresses', 'MAC addresses learnt', ({ state }) => state.macs.size);
  bySite.counter(
    'underpass_router_unlearnt_frames_total',
    'Frames whose source was not learnt, as the table was full',
    ({ state }) => state.macs.refused,
  );
}

function reportControl(bySite: SiteMetrics<SiteRouter>): void {
  bySite.counterBy(
    'result',
    'underpass_map_cache_lookups_total',
    'Packets looked up in the map-cache',
    ({ control }) => [
      ['hit', control.itr.counters.hits],
      ['miss', control.itr.counters.misses],
    ],
  );
  bySite.counterBy(
    'reason',
    'underpass_plane_fallbacks_total',
    'Packets that took a later plane, by why they could not take the first',
    ({ control }) => control.itr.counters.fallThroughs,
  );
  bySite.counterBy(
    'event',
    'underpass_router_control_events_total',
    'Control-plane events',
    ({ control }) => {
      const { itr, etr } = control;
      return [
        ['map-request', itr.counters.requests],
        ['map-register', etr.counters.registers],
        ['map-reply', etr.counters.replies],
        ['publication', itr.counters.publications],
        ['rloc-probe', itr.counters.rlocProbes],
        ['refused-answer', itr.counters.refusedAnswers],
        ['malformed-message', control.malformedMessages],
      ];
    },
  );
  bySite.gauge(
    'underpass_map_cache_entries',
    'Prefixes in the map-cache',
    ({ control }) => control.itr.cacheSize,
  );
  bySite.gauge(
    'underpass_held_packets',
    'Packets that wait for a mapping',
    ({ outbound }) => outbound.held.packets,
  );
}

/** `peer` is a name from the topology, so no packet can add a series. */
function reportPeers(metrics: Metrics, sites: readonly SiteRouter[]): void {
  const add = (
    type: 'counter' | 'gauge',
    name: string,
    help: string,
    read: (peer: Peer) => number | undefined,
  ): void =>
    metrics[type]({ name: `underpass_router_peer_${name}`, help, labels: ['site', 'peer'] }, function* () {
      for (const site of sites) {
        for (const peer of site.state.peers.all) {
          const value = read(peer);
          if (value !== undefined)
            yield [{ site: site.name, peer: peer.site.name }, value] satisfies [Labels, number];
        }
      }
    });
  add('gauge', 'up', '1 if the peer is up, 0 if down, and absent if unknown', ({ health: { judgement } }) =>
    judgement.state === 'unknown' ? undefined : Number(judgement.state === 'up'),
  );
  add('gauge', 'round_trip_seconds', 'Of the last probe that was answered', ({ health: { roundTripMs } }) =>
    roundTripMs === undefined ? undefined : roundTripMs / 1000,
  );
  for (const way of ['sent', 'received'] as const) {
    for (const unit of ['packets', 'bytes'] as const)
      add('counter', `${way}_${unit}_total`, `Inner ${unit} ${way}`, (peer) => peer[way][unit]);
  }
  add('counter', 'dropped_packets_total', 'Packets to or from the peer that were dropped here', ({ drops }) =>
    [...drops.values()].reduce((sum, count) => sum + count, 0),
  );
}
