import { TICK_MS } from '../environment.ts';

/** Time for three Map-Requests. */
const LONGEST_HOLD_MS = 3000;

/** A copy of one or more packets. */
interface Holdable {
  readonly count: number;
  /** In bytes. */
  readonly size: number;
}

export interface Held<Item> {
  readonly item: Item;
  /** On the queue's clock. */
  readonly deadline: number;
}

/** The room of one queue, or of several that share it. */
export class HoldBudget {
  bytesLeft: number;
  packetsLeft: number;

  constructor(bytes: number, packets = Number.POSITIVE_INFINITY) {
    this.bytesLeft = bytes;
    this.packetsLeft = packets;
  }
}

/**
 * The packets that `Itr.route` told to wait, in the order in which they came. When the ITR has news, or `tick`
 * returns true, take them all and route them again. Put back those that must still wait and are not overdue.
 */
export class HoldQueue<Item extends Holdable> {
  packets = 0;
  readonly #budget: HoldBudget;
  #held: Held<Item>[] = [];
  /** It counts ticks, so a process that has stalled reads the answers that came meanwhile before it gives up. */
  #clockMs = 0;

  constructor(budget: HoldBudget) {
    this.#budget = budget;
  }

  /** The drop reason for a packet that cannot be held. `deadline` is given if it has been held before. */
  whyNotHeld(deadline?: number): 'mapping-timeout' | 'queue-full' | undefined {
    if (deadline !== undefined && deadline <= this.#clockMs) return 'mapping-timeout';
    return this.#budget.bytesLeft > 0 && this.#budget.packetsLeft > 0 ? undefined : 'queue-full';
  }

  add(item: Item, deadline = this.#clockMs + LONGEST_HOLD_MS): void {
    this.#held.push({ item, deadline });
    this.#count(item, 1);
  }

  /** Call it every `TICK_MS`. Returns whether the oldest packets are overdue. */
  tick(): boolean {
    this.#clockMs += TICK_MS;
    return this.whyNotHeld(this.#held[0]?.deadline) === 'mapping-timeout';
  }

  takeAll(): Held<Item>[] {
    const all = this.#held;
    this.#held = [];
    for (const { item } of all) this.#count(item, -1);
    return all;
  }

  #count({ count, size }: Item, sign: 1 | -1): void {
    this.packets += sign * count;
    this.#budget.packetsLeft -= sign * count;
    this.#budget.bytesLeft -= sign * size;
  }
}
