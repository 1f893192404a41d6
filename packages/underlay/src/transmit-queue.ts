const BIT_MS_PER_BYTE = 8 * 1000;

/** The queue in front of a wire with a rate. It keeps no frames, only the time at which the last will have left. */
export class TransmitQueue {
  readonly #rate: number;
  #emptyAtMs = Number.NEGATIVE_INFINITY;

  /** `rate` is in bits a second. */
  constructor(rate: number) {
    this.#rate = rate;
  }

  /** How long a frame that came now would wait for those ahead of it. */
  waitMs(nowMs: number): number {
    return Math.max(0, this.#emptyAtMs - nowMs);
  }

  /** Gives the time from now until its last bit has left. */
  add(bytes: number, nowMs: number): number {
    const untilSent = this.waitMs(nowMs) + sendingMs(bytes, this.#rate);
    this.#emptyAtMs = nowMs + untilSent;
    return untilSent;
  }
}

export function sendingMs(bytes: number, rate: number): number {
  return (bytes * BIT_MS_PER_BYTE) / rate;
}
