import type { Labels, Metrics } from '@underpass/service-kit';
import type { Egress } from './egress.ts';

type Samples = Iterable<readonly [string, number]>;

export function reportMetrics(metrics: Metrics, sites: readonly Egress[]): void {
  const bySite = (name: string, help: string, read: (site: Egress) => number): void =>
    metrics.counter({ name, help, labels: ['site'] }, () =>
      sites.map((site) => [{ site: site.name }, read(site)]),
    );
  const bySiteAnd = (name: string, help: string, label: string, read: (site: Egress) => Samples): void =>
    metrics.counter({ name, help, labels: ['site', label] }, () =>
      sites.flatMap((site) =>
        Array.from(read(site), ([text, value]): [Labels, number] => [
          { site: site.name, [label]: text },
          value,
        ]),
      ),
    );

  for (const unit of ['packets', 'bytes'] as const) {
    bySiteAnd(
      `underpass_decapsulated_${unit}_total`,
      `Inner ${unit} taken out of tunnels`,
      'plane',
      ({ receiver }) => Array.from(receiver.totals, ([plane, totals]) => [plane, totals[unit]]),
    );
  }
  bySite(
    'underpass_bad_inner_checksums_total',
    'Packets delivered with a wrong TCP or UDP checksum',
    ({ receiver }) => receiver.badInnerChecksums,
  );
  bySite(
    'underpass_merged_segments_total',
    'Segments merged into the one before',
    ({ receiver }) => receiver.merged,
  );
  bySiteAnd(
    'underpass_abandoned_reassemblies_total',
    'Packets given up half received',
    'reason',
    ({ abandoned }) => Object.entries(abandoned),
  );
  bySiteAnd(
    'underpass_etr_messages_total',
    'Control messages that the decapsulator sent',
    'type',
    ({ etr }) => [
      ['map-register', etr.counters.registers],
      ['map-reply', etr.counters.replies],
      ['solicit-map-request', etr.counters.solicitations],
    ],
  );
  metrics.counter({ name: 'underpass_checksum_bytes_total', help: 'Bytes summed', labels: ['party'] }, () =>
    sites.map(({ receiver }) => [{ party: 'receiver_host' }, receiver.engine.meter.bytes]),
  );
}
