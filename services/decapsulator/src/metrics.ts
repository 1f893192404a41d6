import { type Metrics, SiteMetrics } from '@underpass/service-kit';
import type { Egress, Shared } from './egress.ts';

export function reportMetrics(metrics: Metrics, sites: Iterable<Egress>, removed: Shared['removed']): void {
  const bySite = new SiteMetrics(metrics, sites);
  for (const unit of ['packets', 'bytes'] as const) {
    bySite.counterBy(
      'plane',
      `underpass_decapsulated_${unit}_total`,
      `Inner ${unit} taken out of tunnels`,
      ({ receiver }) => Array.from(receiver.totals, ([plane, totals]) => [plane, totals[unit]]),
    );
  }
  bySite.counter(
    'underpass_bad_inner_checksums_total',
    'Packets delivered with a wrong TCP or UDP checksum',
    ({ receiver }) => receiver.badInnerChecksums,
  );
  bySite.counter(
    'underpass_merged_segments_total',
    'Segments merged into the one before',
    ({ receiver }) => receiver.merged,
  );
  bySite.counterBy(
    'reason',
    'underpass_abandoned_reassemblies_total',
    'Packets given up half received',
    ({ abandoned }) => Object.entries(abandoned),
  );
  bySite.counterBy(
    'type',
    'underpass_etr_messages_total',
    'Control messages that the decapsulator sent',
    ({ etr }) => [
      ['map-register', etr.counters.registers],
      ['map-reply', etr.counters.replies],
      ['solicit-map-request', etr.counters.solicitations],
    ],
  );
  metrics.counter({ name: 'underpass_checksum_bytes_total', help: 'Bytes summed', labels: ['party'] }, () =>
    [removed, ...Array.from(sites, ({ receiver }) => receiver.engine.meter)].map(({ bytes }) => [
      { party: 'receiver_host' },
      bytes,
    ]),
  );
}
