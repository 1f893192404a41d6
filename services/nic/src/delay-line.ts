import { MAX_BYTES_IN_FLIGHT, type Parcel } from '@underpass/fabric';

/** For all links together. */
export const MAX_HELD_BYTES = 4 * MAX_BYTES_IN_FLIGHT;
/** How long a reordered packet waits for another to overtake it. */
const STRAGGLER_MS = 50;

export interface DelayLineOwner {
  /** What all its lines hold. */
  heldBytes: number;
  arrive(parcel: Parcel): void;
  overflow(parcel: Parcel): void;
}

/** The packets in flight in one direction of a link. They arrive in the order that they were added. */
export class DelayLine {
  readonly #owner: DelayLineOwner;
  readonly #queue: { readonly parcel: Parcel; dueAt: number }[] = [];
  #timer: NodeJS.Timeout | undefined;
  #straggler: { readonly release: () => void; readonly timer: NodeJS.Timeout } | undefined;

  constructor(owner: DelayLineOwner) {
    this.#owner = owner;
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  add(parcel: Parcel, delayMs: number): void {
    if (this.#owner.heldBytes + parcel.size > MAX_HELD_BYTES) {
      this.#owner.overflow(parcel);
      return;
    }
    this.#owner.heldBytes += parcel.size;
    if (this.#queue.push({ parcel, dueAt: performance.now() + delayMs }) === 1) this.#schedule();
  }

  /** Keeps a parcel out of the line until `releaseStraggler`, or until nothing has come for a while. */
  holdStraggler(parcel: Parcel, delayMs: number): void {
    this.releaseStraggler();
    const timer = setTimeout(() => this.releaseStraggler(), STRAGGLER_MS).unref();
    this.#straggler = { release: () => this.add(parcel, delayMs), timer };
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
    for (const { parcel } of this.#queue.splice(0, waiting < 0 ? this.#queue.length : waiting)) {
      this.#owner.heldBytes -= parcel.size;
      this.#owner.arrive(parcel);
    }
    this.#schedule();
  }
}
