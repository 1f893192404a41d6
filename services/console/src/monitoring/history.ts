import type { ServiceContext } from '@underpass/testbed-runtime';
import type { Latency } from '../api/flows.ts';
import { HISTORY_SECONDS, HISTORY_STEP_SECONDS, type HistoryReport } from '../api/status.ts';
import type { TrafficCounters } from '../traffic/counters.ts';
import { FleetReadings, type FleetTotals } from './fleet-readings.ts';

type Rates = Record<string, number>;

interface Sample {
  readonly time: number;
  readonly packets: Rates;
  readonly bytes: Rates;
  readonly drops: Rates;
  readonly latency: Latency | undefined;
  /** Undefined until the services have answered. */
  fleet: Partial<Record<keyof FleetTotals, Rates>> | undefined;
}

/** Turns totals that only grow into rates. */
class RateMeter {
  #before: ReadonlyMap<string, number> = new Map();

  /** Names whose total stood still are left out. */
  next(totals: ReadonlyMap<string, number>, seconds: number): Rates {
    const rates = [...totals].map(
      ([name, total]) => [name, (total - (this.#before.get(name) ?? 0)) / seconds] as const,
    );
    this.#before = new Map(totals);
    return Object.fromEntries(rates.filter(([, rate]) => rate > 0));
  }
}

const rounded = (value: number): number => Math.round(value * 100) / 100;
const total = (rates: Rates = {}): number => Object.values(rates).reduce((sum, rate) => sum + rate, 0);

function columns(rows: readonly (Rates | undefined)[], scale = 1): Record<string, (number | null)[]> {
  const names = new Set(rows.flatMap((rates) => Object.keys(rates ?? {})));
  const column = (name: string): (number | null)[] =>
    rows.map((rates) => (rates ? rounded(scale * (rates[name] ?? 0)) : null));
  return Object.fromEntries([...names].sort().map((name) => [name, column(name)]));
}

function overheadPercent({ fleet }: Sample): number | null {
  const inner = total(fleet?.innerBytes);
  return inner > 0 ? rounded((100 * total(fleet?.headerBytes)) / inner) : null;
}

/** The last hour of the testbed's traffic, a sample a second. */
export class History {
  readonly #samples: Sample[] = [];
  readonly #counters: TrafficCounters;
  readonly #fleet: FleetReadings;
  readonly #meters = new Map<string, RateMeter>();
  #sampledAt = performance.now();
  #offered = -1;
  #wasBusy = true;
  /** The samples that the next reading of the services must cover, and how long they last. */
  #unread = { samples: [] as Sample[], seconds: 0 };
  #reading = false;

  constructor(context: ServiceContext, counters: TrafficCounters) {
    this.#counters = counters;
    this.#fleet = new FleetReadings(context.fleet);
    const timer = setInterval(() => this.#sample(), HISTORY_STEP_SECONDS * 1000).unref();
    context.onClose(() => clearInterval(timer));
  }

  report(seconds: number): HistoryReport {
    const since = Date.now() / 1000 - seconds;
    const samples = this.#samples.filter(({ time }) => time > since);
    const latency = (key: keyof Latency): (number | null)[] =>
      samples.map((sample) => sample.latency?.[key] ?? null);
    return {
      stepSeconds: HISTORY_STEP_SECONDS,
      time: samples.map(({ time }) => time),
      packetsPerSecond: columns(samples.map(({ packets }) => packets)),
      bitsPerSecond: columns(
        samples.map(({ bytes }) => bytes),
        8,
      ),
      dropsPerSecond: columns(samples.map(({ drops }) => drops)),
      latencyMs: { p50: latency('p50'), p90: latency('p90'), p99: latency('p99') },
      overheadPercent: samples.map(overheadPercent),
      bytesSummedPerSecond: columns(samples.map(({ fleet }) => fleet && (fleet.bytesSummed ?? {}))),
      mapCachePerSecond: columns(samples.map(({ fleet }) => fleet && (fleet.mapCache ?? {}))),
    };
  }

  #rates(name: string, totals: ReadonlyMap<string, number>, seconds: number): Rates {
    const meter = this.#meters.get(name) ?? new RateMeter();
    this.#meters.set(name, meter);
    return meter.next(totals, seconds);
  }

  #sample(): void {
    const now = performance.now();
    const seconds = (now - this.#sampledAt) / 1000;
    this.#sampledAt = now;
    const { packetsByPlane, bytesByPlane, drops, offered, inFlight } = this.#counters.total;
    const latency = this.#counters.endInterval(seconds);
    const sample: Sample = {
      time: Date.now() / 1000,
      packets: this.#rates('packets', packetsByPlane, seconds),
      bytes: this.#rates('bytes', bytesByPlane, seconds),
      drops: this.#rates('drops', drops, seconds),
      latency: latency.count > 0 ? latency.summary() : undefined,
      fleet: {},
    };
    if (this.#samples.push(sample) > HISTORY_SECONDS / HISTORY_STEP_SECONDS) this.#samples.shift();

    // The services are asked only about time with traffic in it, so an idle testbed stays idle.
    if (offered !== this.#offered || this.#wasBusy) {
      sample.fleet = undefined;
      this.#unread.samples.push(sample);
      this.#unread.seconds += seconds;
    }
    this.#offered = offered;
    this.#wasBusy = inFlight > 0;
    if (!this.#reading && this.#unread.samples.length > 0) void this.#readFleet();
  }

  async #readFleet(): Promise<void> {
    const { samples, seconds } = this.#unread;
    this.#unread = { samples: [], seconds: 0 };
    this.#reading = true;
    const totals = Object.entries(await this.#fleet.read());
    const rates = Object.fromEntries(
      totals.map(([name, counts]) => [name, this.#rates(name, counts, seconds)]),
    );
    for (const sample of samples) sample.fleet = rates;
    this.#reading = false;
  }
}
