import { Protocol } from '@underpass/codecs/wire';
import type { PathState } from '@underpass/mapping';
import { type Metrics, type Samples, SiteMetrics } from '@underpass/service-kit';
import type { Forwarder, PlaneTotals } from './forwarder.ts';
import type { Ingress } from './ingress.ts';

const BY_PLANE: readonly (readonly [keyof PlaneTotals, string, string])[] = [
  ['packets', 'underpass_encapsulated_packets_total', 'Packets put into tunnels'],
  ['bytes', 'underpass_encapsulated_bytes_total', 'Bytes put into tunnels, before encapsulation'],
  ['overheadBytes', 'underpass_encapsulation_overhead_bytes_total', 'Bytes that the sending host added'],
];

function stateOf({ reachable, blocked }: PathState): string {
  if (!reachable) return 'unreachable';
  if (blocked.size === 0) return 'up';
  return blocked.size === 1 && blocked.has(Protocol.udp) ? 'udp-blocked' : 'blocked';
}

function controlEvents({ itr: { counters } }: Ingress): Samples {
  return [
    ['map-request', counters.requests],
    ['publication', counters.publications],
    ['solicitation', counters.solicitations],
    ['refused-answer', counters.refusedAnswers],
    ['rloc-probe', counters.rlocProbes],
    ['path-probe', counters.pathProbes],
    ['echoed-nonce', counters.echoedNonces],
  ];
}

export function reportMetrics(metrics: Metrics, sites: Iterable<Ingress>, forwarder: Forwarder): void {
  const bySite = new SiteMetrics(metrics, sites);
  for (const [field, name, help] of BY_PLANE) {
    bySite.counterBy('plane', name, help, ({ totals }) =>
      Array.from(totals, ([plane, sums]) => [plane, sums[field]]),
    );
  }
  bySite.counterBy(
    'result',
    'underpass_map_cache_lookups_total',
    'Packets looked up in the map-cache',
    ({ itr }) => [
      ['hit', itr.counters.hits],
      ['miss', itr.counters.misses],
    ],
  );
  bySite.counterBy(
    'reason',
    'underpass_plane_fallbacks_total',
    'Packets that took a later plane, by why they could not take the first',
    ({ itr }) => itr.counters.fallThroughs,
  );
  bySite.counterBy(
    'event',
    'underpass_itr_events_total',
    'Control-plane events at the encapsulator',
    controlEvents,
  );
  bySite.gauge('underpass_map_cache_entries', 'Prefixes in the map-cache', ({ itr }) => itr.cacheSize);
  bySite.gauge(
    'underpass_held_packets',
    'Packets that wait for a mapping or a probe',
    ({ queue }) => queue.packets,
  );
  bySite.gaugeBy('state', 'underpass_paths', 'Paths in use, by what probes show', ({ itr }) =>
    itr.pathsInUse().map((path) => [stateOf(path), 1]),
  );
  metrics.counter({ name: 'underpass_checksum_bytes_total', help: 'Bytes summed', labels: ['party'] }, () => [
    [{ party: 'sender_host' }, forwarder.engine.meter.bytes],
  ]);
}
