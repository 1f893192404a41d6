import type { Latency } from '../api/flows.ts';

const SHORTEST_MS = 0.01;
/** Each bucket is 4.4% wider than the last, and 400 of them reach past five minutes. */
const BUCKETS_PER_DOUBLING = 16;
const BUCKET_COUNT = 400;

/** Percentiles of any number of packets in constant memory. */
export class LatencyHistogram {
  count = 0;
  readonly #buckets = new Float64Array(BUCKET_COUNT);
  #max = 0;

  add(ms: number, packets: number): void {
    const doublings = Math.log2(Math.max(ms, SHORTEST_MS) / SHORTEST_MS);
    const index = Math.min(Math.ceil(doublings * BUCKETS_PER_DOUBLING), BUCKET_COUNT - 1);
    this.#buckets[index] = (this.#buckets[index] ?? 0) + packets;
    this.count += packets;
    this.#max = Math.max(this.#max, ms);
  }

  summary(): Latency {
    return {
      p50: this.#percentile(0.5),
      p90: this.#percentile(0.9),
      p99: this.#percentile(0.99),
      max: toMicrosecond(this.#max),
    };
  }

  #percentile(share: number): number {
    let below = 0;
    const index = this.#buckets.findIndex((packets) => {
      below += packets;
      return below >= share * this.count;
    });
    return toMicrosecond(Math.min(this.#max, SHORTEST_MS * 2 ** (index / BUCKETS_PER_DOUBLING)));
  }
}

export function toMicrosecond(ms: number): number {
  return Math.round(ms * 1000) / 1000;
}
