import { Key, KeyTable } from './tables.ts';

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
  const table = new KeyTable(left.rows.length);
  const lefts = new Chains(left, left.rows.length, (key) => table.add(key));
  const rights = new Chains(right, table.count, (key) => table.find(key));
  for (let number = 1; number <= table.count; number++) {
    if (rights.has(number)) visit(lefts.group(number), rights.group(number));
  }
}

/** For each key's number, the places in a list that have it. Places count from 1. */
class Chains {
  readonly #rows: Rows;
  readonly #first: Int32Array;
  readonly #next: Int32Array;
  readonly #group = new Group();

  constructor({ rows, keyOf }: Keyed, mostKeys: number, numberOf: (key: Key) => number) {
    this.#rows = rows;
    this.#first = new Int32Array(mostKeys + 1);
    this.#next = new Int32Array(rows.length + 1);
    const key = new Key();
    // The numbers wait in `#next`, so that rows are read forward and chained backward.
    for (let place = 1; place <= rows.length; place++) {
      this.#next[place] = numberOf(keyOf(rows[place - 1] ?? 0, key));
    }
    for (let place = rows.length; place > 0; place--) {
      const number = this.#next[place] ?? 0;
      this.#next[place] = this.#first[number] ?? 0;
      this.#first[number] = place;
    }
  }

  has(number: number): boolean {
    return this.#first[number] !== 0;
  }

  group(number: number): Group {
    this.#group.count = 0;
    for (let place = this.#first[number]; place; place = this.#next[place]) {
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
