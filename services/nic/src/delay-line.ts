import { MAX_BYTES_IN_FLIGHT, type Parcel } from '@underpass/fabric';

/** For all links together. */
export const MAX_HELD_BYTES = 4 * MAX_BYTES_IN_FLIGHT;
/** How long a reordered packet waits for another to overtake it. */
const STRAGGLER_MS = 50;

/** Packets that are on their way along a link. */
export interface Flight extends Parcel {
  /** Shows them to a capture at the receiving site's interface. */
  readonly capture?: (() => void) | undefined;
}

export interface DelayLineOwner {
  /** What all its lines hold. */
  heldBytes: number;
  /** `heldMs` is how long the flight was meant to take. A busy process calls this later than that. */
  arrive(flight: Flight, heldMs: number): void;
  overflow(flight: Flight): void;
}

/** The packets in flight in one direction of a link. They arrive in the order that they were added. */
export class DelayLine {
  readonly #owner: DelayLineOwner;
  readonly #queue: { readonly flight: Flight; readonly sentAt: number; dueAt: number }[] = [];
  #timer: NodeJS.Timeout | undefined;
  #straggler: { readonly release: () => void; readonly timer: NodeJS.Timeout } | undefined;

  constructor(owner: DelayLineOwner) {
    this.#owner = owner;
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  /** `sentAt` is when the flight reached the link, if that was before now. */
  add(flight: Flight, delayMs: number, sentAt = performance.now()): void {
    if (this.#owner.heldBytes + flight.size > MAX_HELD_BYTES) {
      this.#owner.overflow(flight);
      return;
    }
    this.#owner.heldBytes += flight.size;
    const dueAt = Math.max(performance.now() + delayMs, this.#queue.at(-1)?.dueAt ?? 0);
    if (this.#queue.push({ flight, sentAt, dueAt }) === 1) this.#schedule();
  }

  /** Keeps a flight out of the line until `releaseStraggler`, or until nothing has come for a while. */
  holdStraggler(flight: Flight, delayMs: number): void {
    this.releaseStraggler();
    const timer = setTimeout(() => this.releaseStraggler(), STRAGGLER_MS).unref();
    const sentAt = performance.now();
    this.#straggler = { release: () => this.add(flight, delayMs, sentAt), timer };
  }

  releaseStraggler(): void {
    const straggler = this.#straggler;
    this.#straggler = undefined;
    clearTimeout(straggler?.timer);
    straggler?.release();
  }

  /** Makes nothing wait longer than `delayMs` from now, so a shortened delay holds up no later packet. */
  shortenTo(delayMs: number): void {
    const latest = performance.now() + delayMs;
    for (const entry of this.#queue) entry.dueAt = Math.min(entry.dueAt, latest);
    this.#schedule();
  }

  stop(): void {
    clearTimeout(this.#timer);
    clearTimeout(this.#straggler?.timer);
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    const [next] = this.#queue;
    if (!next) return;
    const waitMs = Math.max(0, Math.ceil(next.dueAt - performance.now()));
    this.#timer = setTimeout(() => this.#releaseDue(), waitMs).unref();
  }

  #releaseDue(): void {
    const now = performance.now();
    const waiting = this.#queue.findIndex(({ dueAt }) => dueAt > now);
    for (const { flight, sentAt, dueAt } of this.#queue.splice(
      0,
      waiting < 0 ? this.#queue.length : waiting,
    )) {
      this.#owner.heldBytes -= flight.size;
      this.#owner.arrive(flight, dueAt - sentAt);
    }
    this.#schedule();
  }
}
