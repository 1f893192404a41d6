/** Keeps the shortest of many timings, as whatever else the machine does can only lengthen one. */
export class Stopwatch {
  #bestNs = Number.POSITIVE_INFINITY;

  /** To a tenth of a nanosecond below 100, and to a whole one above. */
  get bestNs(): number {
    return Number(this.#bestNs.toFixed(this.#bestNs < 100 ? 1 : 0));
  }

  /** `work` does `count` things, and the time is that of one. */
  time(count: number, work: () => void): void {
    const start = performance.now();
    work();
    this.#bestNs = Math.min(this.#bestNs, ((performance.now() - start) * 1e6) / count);
  }
}

/** Of the whole inner IP packet. */
export const PACKET_SIZES: readonly number[] = [64, 256, 1500, 9000, 64_000];
