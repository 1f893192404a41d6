import { Key } from './tables.ts';

/** Rows of one capture, in its order. */
export type Rows = Int32Array;

/** Builds a row's key in `key`. */
export type KeyOf = (row: number, key: Key) => Key;

export interface Keyed {
  readonly rows: Rows;
  readonly keyOf: KeyOf;
}

/** The rows that share a key. It is reused for the next key. */
export class Group {
  count = 0;
  rows: Rows = new Int32Array(16);

  at(place: number): number {
    return this.rows[place] ?? 0;
  }

  push(row: number): void {
    if (this.count === this.rows.length) {
      const larger = new Int32Array(this.count * 2);
      larger.set(this.rows);
      this.rows = larger;
    }
    this.rows[this.count++] = row;
  }
}

/** Calls `visit` for each key that both lists have, in the order of the first list. */
export function join(left: Keyed, right: Keyed, visit: (left: Group, right: Group) => void): void {
  if (left.rows.length === 0 || right.rows.length === 0) return;
  const index = new Index(left);
  const rights = new Chains(right.rows, index.leadersOf(right), left.rows.length);
  const lefts = new Chains(left.rows, index.leaders, left.rows.length);
  for (let leader = 1; leader <= left.rows.length; leader++) {
    if (rights.has(leader)) visit(lefts.group(leader), rights.group(leader));
  }
}

/**
 * The keys of a list. A key is known by its leader: the first place that has it. Places count from 1.
 * The table is too large for the processor's cache, so it is touched as seldom as can be, and in tight loops.
 */
class Index {
  /** For each place. */
  readonly leaders: Int32Array;
  readonly #low: Int32Array;
  readonly #high: Int32Array;
  readonly #slots: Int32Array;

  constructor({ rows, keyOf }: Keyed) {
    this.leaders = new Int32Array(rows.length + 1);
    this.#low = new Int32Array(rows.length + 1);
    this.#high = new Int32Array(rows.length + 1);
    this.#slots = new Int32Array(2 ** Math.ceil(Math.log2(rows.length * 2)));
    const key = new Key();
    for (let place = 1; place <= rows.length; place++) {
      keyOf(rows[place - 1] ?? 0, key);
      this.#low[place] = key.low;
      this.#high[place] = key.high;
    }
    for (let place = 1; place <= rows.length; place++) {
      const slot = this.#slotOf(this.#low[place] ?? 0, this.#high[place] ?? 0);
      this.#slots[slot] ||= place;
      this.leaders[place] = this.#slots[slot] ?? 0;
    }
  }

  /** For each place of another list: the leader of its key here, or 0. */
  leadersOf({ rows, keyOf }: Keyed): Int32Array {
    const leaders = new Int32Array(rows.length + 1);
    const key = new Key();
    // Packets mostly arrive in the order in which they left.
    for (let place = 1, last = 0; place <= rows.length; place++) {
      const { low, high } = keyOf(rows[place - 1] ?? 0, key);
      const isNext =
        last + 1 < this.leaders.length && this.#low[last + 1] === low && this.#high[last + 1] === high;
      const found = isNext ? last + 1 : (this.#slots[this.#slotOf(low, high)] ?? 0);
      leaders[place] = this.leaders[found] ?? 0;
      last = found || last;
    }
    return leaders;
  }

  #slotOf(low: number, high: number): number {
    const mask = this.#slots.length - 1;
    for (let slot = low & mask; ; slot = (slot + 1) & mask) {
      const place = this.#slots[slot] ?? 0;
      if (place === 0 || (this.#low[place] === low && this.#high[place] === high)) return slot;
    }
  }
}

/** For each leader, the places in a list that have its key. */
class Chains {
  readonly #rows: Rows;
  readonly #first: Int32Array;
  readonly #next: Int32Array;
  readonly #group = new Group();

  /** `leaders` has each place's leader, and is used up. */
  constructor(rows: Rows, leaders: Int32Array, lastLeader: number) {
    this.#rows = rows;
    this.#first = new Int32Array(lastLeader + 1);
    this.#next = leaders;
    for (let place = rows.length; place > 0; place--) {
      const leader = leaders[place] ?? 0;
      this.#next[place] = this.#first[leader] ?? 0;
      this.#first[leader] = place;
    }
  }

  has(leader: number): boolean {
    return this.#first[leader] !== 0;
  }

  group(leader: number): Group {
    this.#group.count = 0;
    for (let place = this.#first[leader]; place; place = this.#next[place]) {
      this.#group.push(this.#rows[place - 1] ?? 0);
    }
    return this.#group;
  }
}

/** `Int32Array.filter` goes through a JavaScript array, at twice the memory. */
export function rowsWhere(rows: Rows, isKept: (row: number) => boolean): Rows {
  const kept = new Int32Array(rows.length);
  let count = 0;
  for (let place = 0; place < rows.length; place++) {
    if (isKept(rows[place] ?? 0)) kept[count++] = rows[place] ?? 0;
  }
  return kept.subarray(0, count);
}

export function allRows(count: number): Rows {
  const rows = new Int32Array(count);
  for (let place = 0; place < count; place++) rows[place] = place + 1;
  return rows;
}
