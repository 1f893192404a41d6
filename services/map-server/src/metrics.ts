import type { Labels, Metrics } from '@underpass/service-kit';
import type { MapServer } from './map-server.ts';

export function exposeMetrics(metrics: Metrics, server: MapServer): void {
  const { bucket, dispatcher, publisher, registrar, resolver, refusals } = server;
  const count = (name: string, help: string, read: () => number): void =>
    metrics.counter({ name: `underpass_map_server_${name}_total`, help }, read);
  const countBy = (name: string, label: string, help: string, read: () => Iterable<[string, number]>): void =>
    metrics.counter({ name: `underpass_map_server_${name}_total`, help, labels: [label] }, () =>
      Array.from(read(), ([value, total]): [Labels, number] => [{ [label]: value }, total]),
    );
  const gauge = (name: string, help: string, read: () => number): void =>
    metrics.gauge({ name: `underpass_map_server_${name}`, help }, read);

  countBy('messages', 'transport', 'Control messages received', () => Object.entries(dispatcher.received));
  countBy('refusals', 'reason', 'Control messages refused', () => refusals.counts);
  countBy('lookups', 'result', 'EIDs asked for', () => Object.entries(resolver.counters));
  countBy('registered_records', 'result', 'Records accepted', () => Object.entries(registrar.counters));
  count('expired_registrations', 'Registrations removed for want of a refresh', () => server.expiry.expired);
  count('publications', 'Changes sent to subscribers, with retransmissions', () => publisher.counters.sent);
  count(
    'abandoned_subscriptions',
    'Subscriptions ended as they went unanswered',
    () => publisher.counters.abandoned,
  );
  count('store_writes', 'Changes written to the store', () => bucket.counters.writes);
  count('store_write_failures', 'Changes that the store did not take', () => bucket.counters.failedWrites);
  count('unreadable_values', 'Stored values ignored for their format', () => bucket.counters.unreadable);
  gauge('registrations', 'Prefixes being served', () => server.table.served.size);
  gauge('subscriptions', 'Subscriptions held', () => server.subscriptions.size);
}
