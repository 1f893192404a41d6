import { MAX_BYTES_IN_FLIGHT, type Parcel } from '@underpass/fabric';

export interface Held {
  readonly parcel: Parcel;
  readonly deadline: number;
}

/** Time for three Map-Requests, and well short of the console's patience. */
export const LONGEST_HOLD_MS = 3000;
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

  constructor(budget: HoldBudget) {
    this.#budget = budget;
  }

  get isFull(): boolean {
    return this.#budget.isSpent;
  }

  isOverdue(now: number): boolean {
    const oldest = this.#held[0];
    return oldest !== undefined && oldest.deadline <= now;
  }

  add(held: Held): void {
    this.#held.push(held);
    this.packets += held.parcel.count;
    this.#budget.bytes += held.parcel.size;
  }

  takeAll(): Held[] {
    const all = this.#held;
    for (const { parcel } of all) this.#budget.bytes -= parcel.size;
    this.#held = [];
    this.packets = 0;
    return all;
  }
}
