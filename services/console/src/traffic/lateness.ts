import { UNTIMED } from '@underpass/fabric';
import type { Timing } from '../api/fields.ts';

/** A batch is late if the lab adds more than this to its trip, and also more than a tenth of the link's own time. */
const TOLERANCE = { ms: 10, share: 0.1 };
/** This share of late batches spoils a measurement, once their delays add up to more than a slow start would. */
const SPOILING = { share: 0.1, totalMs: 150 };
/** One batch that is this late spoils a measurement by itself. */
const STALL_MS = 200;

const rounded = (value: number): number => Math.round(100 * value) / 100;

/** How much longer batches took through the lab than their links were meant to hold them. */
export class Lateness {
  #samples = 0;
  #late = 0;
  #totalOfLateMs = 0;
  #totalMs = 0;
  #worstMs = 0;
  #hasStalled = false;

  static of(parts: readonly Lateness[]): Lateness {
    const whole = new Lateness();
    for (const part of parts) {
      whole.#samples += part.#samples;
      whole.#late += part.#late;
      whole.#totalOfLateMs += part.#totalOfLateMs;
      whole.#totalMs += part.#totalMs;
      whole.#worstMs = Math.max(whole.#worstMs, part.#worstMs);
      whole.#hasStalled ||= part.#hasStalled;
    }
    return whole;
  }

  get isTrusted(): boolean {
    const isOftenLate =
      this.#totalOfLateMs >= SPOILING.totalMs && this.#late > SPOILING.share * this.#samples;
    return !isOftenLate && !this.#hasStalled;
  }

  /** `heldMs` is the envelope's. */
  add(tripMs: number, heldMs: number): void {
    if (heldMs === UNTIMED) return;
    const lateMs = Math.max(0, tripMs - heldMs);
    this.#samples++;
    this.#totalMs += lateMs;
    this.#worstMs = Math.max(this.#worstMs, lateMs);
    if (lateMs <= Math.max(TOLERANCE.ms, TOLERANCE.share * heldMs)) return;
    this.#late++;
    this.#totalOfLateMs += lateMs;
    this.#hasStalled ||= lateMs > STALL_MS;
  }

  report(): Timing {
    const samples = this.#samples;
    return {
      trusted: this.isTrusted,
      samples,
      lateShare: rounded(this.#late / (samples || 1)),
      meanLateMs: rounded(this.#totalMs / (samples || 1)),
      worstLateMs: rounded(this.#worstMs),
    };
  }
}
