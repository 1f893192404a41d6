import { MAX_BYTES_IN_FLIGHT, type Parcel } from '@underpass/fabric';
import { TICK_MS } from '@underpass/mapping';

export interface Held {
  readonly parcel: Parcel;
  /** On the queue's clock. */
  readonly deadline: number;
}

/** Time for three Map-Requests, and well short of the console's patience. */
const LONGEST_HOLD_MS = 3000;
const MOST_BYTES = 2 * MAX_BYTES_IN_FLIGHT;

/** The room that all the queues of a process share. */
export class HoldBudget {
  bytes = 0;

  get isSpent(): boolean {
    return this.bytes >= MOST_BYTES;
  }
}

/** One site's packets that wait for a mapping or a probe, in the order in which they came. */
export class HoldQueue {
  packets = 0;
  readonly #budget: HoldBudget;
  #held: Held[] = [];
  /** It counts ticks. A process that has stalled then reads the answers that came before it gives up. */
  #clockMs = 0;

  constructor(budget: HoldBudget) {
    this.#budget = budget;
  }

  get isFull(): boolean {
    return this.#budget.isSpent;
  }

  hasPassed(deadline: number | undefined): boolean {
    return deadline !== undefined && deadline <= this.#clockMs;
  }

  /** Returns whether the oldest packets have waited too long. */
  tick(): boolean {
    this.#clockMs += TICK_MS;
    return this.hasPassed(this.#held[0]?.deadline);
  }

  add(parcel: Parcel, deadline = this.#clockMs + LONGEST_HOLD_MS): void {
    this.#held.push({ parcel, deadline });
    this.packets += parcel.count;
    this.#budget.bytes += parcel.size;
  }

  takeAll(): Held[] {
    const all = this.#held;
    for (const { parcel } of all) this.#budget.bytes -= parcel.size;
    this.#held = [];
    this.packets = 0;
    return all;
  }
}
