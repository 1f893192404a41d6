import type { Follower } from './follower.ts';

const MAX_ITEMS = 65_536;
const MAX_BYTES = 32 << 20;

export interface Waiter {
  /** How many datagrams must be completed or given up before it is settled. */
  waitsFor: number;
}

/** Keeps results in the order of their records. Those behind a fragment wait until its datagram is whole or given up. */
export class Backlog<Item extends Waiter> {
  readonly #follower: Pick<Follower, 'giveUpOldest'>;
  readonly #sizeOf: (item: Item) => number;
  #items: Item[] = [];
  #bytes = 0;

  constructor(follower: Pick<Follower, 'giveUpOldest'>, sizeOf: (item: Item) => number = () => 0) {
    this.#follower = follower;
    this.#sizeOf = sizeOf;
  }

  get isEmpty(): boolean {
    return this.#items.length === 0;
  }

  add(item: Item): void {
    this.#items.push(item);
    this.#bytes += this.#sizeOf(item);
  }

  /** Removes the items before the first that waits. If too much would be left, the oldest datagrams are given up. */
  take(): Item[] {
    const items = this.#items;
    let count = 0;
    for (const item of items) {
      const isFull = items.length - count > MAX_ITEMS || this.#bytes > MAX_BYTES;
      while (isFull && item.waitsFor > 0 && this.#follower.giveUpOldest());
      if (item.waitsFor > 0) return count === 0 ? [] : items.splice(0, count);
      this.#bytes -= this.#sizeOf(item);
      count++;
    }
    this.#items = [];
    return items;
  }
}
