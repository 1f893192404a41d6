import type { ServiceContext } from '@underpass/testbed-runtime';
import { Counts } from '../tally.ts';

export interface FleetTotals {
  readonly bytesSummed: Counts;
  readonly mapCache: Counts;
  readonly innerBytes: Counts;
  readonly headerBytes: Counts;
}

/** The services' counters that the history shows, and the label that names each one's series. */
const SOURCES: Readonly<Record<string, { readonly into: keyof FleetTotals; readonly label?: string }>> = {
  underpass_checksum_bytes_total: { into: 'bytesSummed', label: 'party' },
  underpass_map_cache_lookups_total: { into: 'mapCache', label: 'result' },
  underpass_encapsulated_bytes_total: { into: 'innerBytes' },
  underpass_encapsulation_overhead_bytes_total: { into: 'headerBytes' },
};

function camelCase(text: string): string {
  return text.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
}

/** Totals over all services that keep growing when one restarts or misses a reading. */
export class FleetReadings {
  readonly #fleet: ServiceContext['fleet'];
  readonly #totals: FleetTotals = {
    bytesSummed: new Counts(),
    mapCache: new Counts(),
    innerBytes: new Counts(),
    headerBytes: new Counts(),
  };
  readonly #latest = new Map<string, number>();

  constructor(fleet: ServiceContext['fleet']) {
    this.#fleet = fleet;
  }

  async read(): Promise<FleetTotals> {
    const metrics = await this.#fleet.metrics().then(
      (registry) => registry.getMetricsAsJSON(),
      () => [],
    );
    for (const { name, values } of metrics) {
      const source = SOURCES[name];
      if (source === undefined) continue;
      for (const { labels, value } of values) {
        const series = source.label === undefined ? 'all' : camelCase(String(labels[source.label]));
        this.#totals[source.into].add(series, this.#growth(name + JSON.stringify(labels), value));
      }
    }
    return this.#totals;
  }

  /** A counter that went down has started again from zero. */
  #growth(key: string, value: number): number {
    const before = this.#latest.get(key) ?? 0;
    this.#latest.set(key, value);
    return value >= before ? value - before : value;
  }
}
