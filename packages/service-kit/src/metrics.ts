import { Counter, Gauge, Registry } from 'prom-client';

export type Labels = Readonly<Record<string, string>>;

export interface MetricDefinition {
  /** In full: it starts with `underpass_`, and a counter's ends in `_total`. */
  readonly name: string;
  readonly help: string;
  readonly labels?: readonly string[];
}

/** Called at each scrape. Samples with equal labels add up. */
export type MetricReader = () => number | Iterable<readonly [Labels, number]>;

function fill(metric: Counter | Gauge, read: MetricReader): void {
  const samples = read();
  metric.reset();
  if (typeof samples === 'number') metric.inc(samples);
  else for (const [labels, value] of samples) metric.inc(labels, value);
}

/** Dropped packets by site and reason. Each is counted once, by the service that dropped it. */
export class DropCounter {
  readonly #bySite = new Map<string, Map<string, number>>();

  /** `site` must be a name from the topology, or empty. Adding 0 makes the series exist. */
  add(site: string, reason: string, packets = 1): void {
    let byReason = this.#bySite.get(site);
    if (byReason === undefined) {
      byReason = new Map();
      this.#bySite.set(site, byReason);
    }
    byReason.set(reason, (byReason.get(reason) ?? 0) + packets);
  }

  *samples(): Generator<[Labels, number]> {
    for (const [site, byReason] of this.#bySite) {
      for (const [reason, packets] of byReason) yield [{ site, reason }, packets];
    }
  }
}

/** The hot path adds to plain numbers; the readers given here collect them at scrape time. */
export class Metrics {
  /** For histograms: `new Histogram({ ..., registers: [metrics.registry] })`. */
  readonly registry = new Registry();
  readonly drops = new DropCounter();

  /** Every sample gets `labels`. */
  constructor(labels: Labels) {
    this.registry.setDefaultLabels(labels);
    this.counter(
      {
        name: 'underpass_dropped_packets_total',
        help: 'Packets dropped, by reason',
        labels: ['site', 'reason'],
      },
      () => this.drops.samples(),
    );
    this.counter({ name: 'underpass_process_cpu_seconds_total', help: 'User and system CPU time' }, () => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    });
    this.gauge(
      { name: 'underpass_process_resident_memory_bytes', help: 'Resident memory' },
      process.memoryUsage.rss,
    );
    this.gauge(
      { name: 'underpass_process_start_time_seconds', help: 'When the process started, in Unix time' },
      () => performance.timeOrigin / 1000,
    );
  }

  counter({ name, help, labels = [] }: MetricDefinition, read: MetricReader): void {
    const registers = [this.registry];
    const counter: Counter = new Counter({
      name,
      help,
      labelNames: labels,
      registers,
      collect: () => fill(counter, read),
    });
  }

  gauge({ name, help, labels = [] }: MetricDefinition, read: MetricReader): void {
    const registers = [this.registry];
    const gauge: Gauge = new Gauge({
      name,
      help,
      labelNames: labels,
      registers,
      collect: () => fill(gauge, read),
    });
  }
}
