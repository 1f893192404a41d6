import type { Group } from './join.ts';
import type { Side } from './side.ts';
import { bisect, Floats, Ints } from './tables.ts';

/** In seconds. The most is half of Linux's shortest retransmission timeout. */
const TOLERANCE = { least: 0.001, most: 0.1 };
/** Twice what a poor crystal drifts. */
export const DRIFT = 2e-4;
/** An anchor of a packet's own flow is a better guide than a nearer one, if it is this near. */
const SAME_FLOW_SECONDS = 1;
const GUESSES = 8;
const GUESS_SAMPLE = 200;
const ROUNDING = 1e-5;

/**
 * When a sent packet should show in the other capture. It trusts neither clock: it goes by anchors, pairs that are
 * certain, and takes the lag of the nearest one. So an offset, drift, a step and a filling queue are all alike.
 */
export class Clock {
  readonly #sent: Side;
  readonly #received: Side;
  /** For each sent row, the received one with which it is an anchor. */
  readonly #partner = new Ints();
  /** For each sent row, the anchor that guides it. */
  readonly #guide = new Ints();
  readonly #lag = new Floats();
  #anchors: Int32Array = new Int32Array(0);
  #count = 0;
  #tolerance = TOLERANCE.most;

  constructor(sent: Side, received: Side) {
    this.#sent = sent;
    this.#received = received;
  }

  get isKnown(): boolean {
    return this.#count > 0;
  }

  anchor(sent: number, received: number): void {
    if (this.#partner.get(sent) === 0) this.#count++;
    this.#partner.set(sent, received);
  }

  /**
   * For packets that are all alike: anchors the pair whose lag best lays the one rhythm over the other. Where the
   * rhythm does not tell, clocks that seem to agree do; and failing that, the first ones go together.
   */
  guess(sent: Group, received: Group): void {
    const guesses = [];
    for (let shift = 0; shift < GUESSES; shift++) {
      for (const [s, r] of [[shift, 0] as const, [0, shift] as const]) {
        if (s >= sent.count || r >= received.count) continue;
        const lag = this.lagOf(sent.at(s), received.at(r));
        const delay = lag + this.#received.epoch - this.#sent.epoch;
        guesses.push({ s, r, delay, misfit: this.#misfit(sent, received, lag) });
      }
    }
    const least = Math.min(...guesses.map(({ misfit }) => misfit));
    const fitting = guesses.filter(({ misfit }) => misfit <= 2 * least + ROUNDING);
    const agreeing = fitting.filter(({ delay }) => delay >= 0 && delay < TOLERANCE.most);
    const [best] = [...agreeing.sort((a, b) => a.delay - b.delay), ...fitting];
    if (best) this.anchor(sent.at(best.s), received.at(best.r));
  }

  /** Takes in the anchors that were added since the last call. */
  update(): void {
    if (this.#count === this.#anchors.length) return;
    const { rows, time } = this.#sent;
    const anchors = new Int32Array(this.#count);
    for (let row = 1, count = 0; row <= rows; row++) if (this.#partner.get(row)) anchors[count++] = row;
    this.#anchors = anchors;
    // Two captures that overlap only briefly must not have the start of one matched with the end of the other.
    const span = time.get(anchors.at(-1) ?? 0) - time.get(anchors[0] ?? 0);
    const half = anchors.length < 3 ? TOLERANCE.most : span / 2;
    this.#tolerance = Math.min(TOLERANCE.most, Math.max(TOLERANCE.least, half));
    this.#sweep(1, rows + 1, 1);
    this.#sweep(rows, 0, -1);
  }

  /** How much later than expected `received` came, if it is `sent`. */
  error(sent: number, received: number): number {
    return this.isKnown ? this.#received.time.get(received) - this.expected(sent) : 0;
  }

  expected(sent: number): number {
    return this.#sent.time.get(sent) + this.#lag.get(sent);
  }

  /** Whether the times fit. `isStrict` is for a pair against which something else speaks. */
  isTimely(sent: number, received: number, isStrict = false): boolean {
    const distance = this.#distance(sent, this.#guide.get(sent));
    const tolerance = isStrict ? TOLERANCE.least : this.#tolerance;
    return Math.abs(this.error(sent, received)) <= tolerance + distance * DRIFT;
  }

  /** 0 if the two lie between the same anchors. Otherwise, whether `received` is too late (1) or too early (-1). */
  order(sent: number, received: number): number {
    const anchors = this.#anchors;
    const next = bisect(anchors.length, (place) => (anchors[place] ?? 0) > sent);
    const before = this.#partner.get(anchors[next - 1] ?? 0);
    const after = this.#partner.get(anchors[next] ?? 0) || Number.POSITIVE_INFINITY;
    if (received < Math.min(before, after)) return -1;
    return received > Math.max(before, after) ? 1 : 0;
  }

  /** Whether the times fit, or else the order. */
  isPlausible(sent: number, received: number): boolean {
    return this.isTimely(sent, received) || this.order(sent, received) === 0;
  }

  /** Whether time and order both say that the two are one packet, where nothing in them does. */
  isNextInLine(sent: number, received: number): boolean {
    return this.isTimely(sent, received, true) && this.order(sent, received) === 0;
  }

  /** When the other capture's first and last packets were taken, by the clock of `side`. */
  runOfOther(side: Side): { start: number; end: number } {
    if (!this.isKnown) return { start: Number.NEGATIVE_INFINITY, end: Number.POSITIVE_INFINITY };
    const first = this.#lag.get(this.#anchors[0] ?? 0);
    const last = this.#lag.get(this.#anchors.at(-1) ?? 0);
    if (side === this.#sent) return { start: this.#received.start - first, end: this.#received.end - last };
    return { start: this.#sent.start + first, end: this.#sent.end + last };
  }

  /** The typical lag between the two files' timestamps, in seconds. */
  medianLag(): number | undefined {
    const anchors = this.#anchors;
    if (anchors.length === 0) return undefined;
    const step = Math.ceil(anchors.length / 1000);
    const lags = Float64Array.from({ length: Math.ceil(anchors.length / step) }, (_, place) =>
      this.#lag.get(anchors[place * step] ?? 0),
    ).sort();
    return this.#received.epoch - this.#sent.epoch + (lags[lags.length >> 1] ?? 0);
  }

  /** Gives each row the last anchor passed, unless the sweep the other way has given it a better one. */
  #sweep(from: number, to: number, step: number): void {
    const { flow } = this.#sent;
    const lastOfFlow = new Ints();
    let last = 0;
    for (let row = from; row !== to; row += step) {
      if (this.#partner.get(row)) {
        last = row;
        lastOfFlow.set(flow.get(row), row);
      }
      const found = last === row ? row : this.#better(row, lastOfFlow.get(flow.get(row)), last);
      const guide = step > 0 || last === row ? found : this.#better(row, this.#guide.get(row), found);
      this.#guide.set(row, guide);
      if (step < 0) this.#lag.set(row, this.lagOf(guide, this.#partner.get(guide)));
    }
  }

  #better(row: number, a: number, b: number): number {
    if (a === 0 || b === 0) return a || b;
    return this.#remoteness(row, a) <= this.#remoteness(row, b) ? a : b;
  }

  #remoteness(row: number, anchor: number): number {
    const { flow } = this.#sent;
    return this.#distance(row, anchor) + (flow.get(row) === flow.get(anchor) ? 0 : SAME_FLOW_SECONDS);
  }

  #distance(a: number, b: number): number {
    return Math.abs(this.#sent.time.get(a) - this.#sent.time.get(b));
  }

  lagOf(sent: number, received: number): number {
    return this.#received.time.get(received) - this.#sent.time.get(sent);
  }

  /** The sum of the distances from each received packet to the nearest sent one, under this lag. */
  #misfit(sent: Group, received: Group, lag: number): number {
    let total = 0;
    for (let s = 0, r = 0; r < Math.min(received.count, GUESS_SAMPLE); r++) {
      const distance = (place: number): number => Math.abs(this.lagOf(sent.at(place), received.at(r)) - lag);
      while (s + 1 < sent.count && distance(s + 1) <= distance(s) && distance(s) > 0) s++;
      total += distance(s);
    }
    return total;
  }
}
