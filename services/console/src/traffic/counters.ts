import { type DropReason, PLANE_NAMES, type PlaneName } from '@underpass/dataplane';
import type { Labels, Metrics } from '@underpass/service-kit';
import { Histogram } from 'prom-client';
import { type Counts, Tally } from '../tally.ts';
import { LatencyHistogram } from './latency.ts';
import type { Ledger } from './ledger.ts';
import type { Route } from './route.ts';
import type { Outcome } from './ticket.ts';
import { TimingWatch } from './timing.ts';

const LATENCY_BUCKETS = [
  0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10,
];

/** The traffic from one site to another. */
export class PathCounters {
  delivered = 0;
  dropped = 0;
  activePlane: PlaneName | undefined;
  rates = { packetsPerSecond: 0, bitsPerSecond: 0, dropsPerSecond: 0 };
  #recent = { packets: 0, bytes: 0, drops: 0 };

  addDelivered(plane: PlaneName | undefined, packets: number, bytes: number): void {
    this.delivered += packets;
    this.activePlane = plane;
    this.#recent.packets += packets;
    this.#recent.bytes += bytes;
  }

  addDropped(packets: number): void {
    this.dropped += packets;
    this.#recent.drops += packets;
  }

  endInterval(seconds: number): void {
    const { packets, bytes, drops } = this.#recent;
    if (packets === 0 && this.rates.packetsPerSecond === 0) this.activePlane = undefined;
    this.rates = {
      packetsPerSecond: packets / seconds,
      bitsPerSecond: (8 * bytes) / seconds,
      dropsPerSecond: drops / seconds,
    };
    this.#recent = { packets: 0, bytes: 0, drops: 0 };
  }
}

function byPlane(counts: Counts): [Labels, number][] {
  return PLANE_NAMES.map((plane) => [{ plane }, counts.get(plane) ?? 0]);
}

/** All the console's traffic together, for Prometheus, the history and the map of paths. */
export class TrafficCounters {
  total = new Tally();
  timing = new TimingWatch();
  #recentLatency = new LatencyHistogram();
  readonly #paths = new Map<string, Map<string, PathCounters>>();
  readonly #metrics: Metrics;
  readonly #batchLatency: Histogram;

  constructor(metrics: Metrics, ledger: Ledger) {
    this.#metrics = metrics;
    this.#batchLatency = new Histogram({
      name: 'underpass_latency_seconds',
      help: 'Time that a delivered batch took from the console back to the console',
      buckets: LATENCY_BUCKETS,
      registers: [metrics.registry],
    });
    metrics.drops.add('', 'lost', 0);
    metrics.counter(
      { name: 'underpass_offered_packets_total', help: 'Packets offered to the testbed' },
      () => this.total.offered,
    );
    metrics.counter(
      { name: 'underpass_delivered_packets_total', help: 'Offered packets that arrived', labels: ['plane'] },
      () => byPlane(this.total.packetsByPlane),
    );
    metrics.counter(
      { name: 'underpass_delivered_bytes_total', help: 'Their bytes, as offered', labels: ['plane'] },
      () => byPlane(this.total.bytesByPlane),
    );
    metrics.gauge(
      { name: 'underpass_in_flight_packets', help: 'Offered packets whose outcome is not yet known' },
      () => this.total.inFlight,
    );
    metrics.gauge(
      { name: 'underpass_in_flight_bytes', help: 'The credit that they hold' },
      () => ledger.bytesInFlight,
    );
  }

  /** Forgets the traffic of the warm-up. */
  reset(): void {
    this.total = new Tally();
    this.timing = new TimingWatch();
    this.#recentLatency = new LatencyHistogram();
    this.#paths.clear();
    this.#batchLatency.reset();
    this.#batchLatency.zero({});
  }

  path(from: string, to: string): PathCounters | undefined {
    return this.#paths.get(from)?.get(to);
  }

  /** Forgets the paths of all other sites, so that a new site does not inherit the counts of its namesake. */
  keepPathsAmong(isKept: (site: string) => boolean): void {
    for (const [from, paths] of this.#paths) {
      if (!isKept(from)) this.#paths.delete(from);
      for (const to of paths.keys()) if (!isKept(to)) paths.delete(to);
    }
  }

  refused({ from, to }: Route, packets: number): void {
    this.total.refused(packets);
    this.#metrics.drops.add(from, 'queue-full', packets);
    this.#countedPath(from, to)?.addDropped(packets);
  }

  /** For a drop that the console itself decides, as the services count their own. */
  droppedAt(site: string, reason: DropReason): void {
    this.#metrics.drops.add(site, reason);
  }

  settled(route: Route, outcome: Outcome): void {
    const { message, deliveries, drops, latencyMs } = outcome;
    this.total.settled(outcome);
    if (message === undefined) this.#metrics.drops.add(route.from, 'lost', drops.length);
    else if (deliveries.length > 0) {
      this.#batchLatency.observe(latencyMs / 1000);
      this.timing.add(latencyMs, message.envelope.heldMs);
    }

    const path = this.#countedPath(route.from, message?.envelope.to || route.to);
    path?.addDropped(drops.length);
    for (const { plane, packets, bytes } of deliveries) {
      path?.addDelivered(plane, packets, bytes);
      this.#recentLatency.add(latencyMs, packets);
    }
  }

  /** Works out each path's rates since the last call, and gives the latencies of that time. */
  endInterval(seconds: number): LatencyHistogram {
    for (const paths of this.#paths.values()) for (const path of paths.values()) path.endInterval(seconds);
    const latency = this.#recentLatency;
    this.#recentLatency = new LatencyHistogram();
    return latency;
  }

  #countedPath(from: string, to: string | undefined): PathCounters | undefined {
    if (to === undefined) return undefined;
    const paths = this.#paths.get(from) ?? new Map<string, PathCounters>();
    const path = paths.get(to) ?? new PathCounters();
    this.#paths.set(from, paths.set(to, path));
    return path;
  }
}
