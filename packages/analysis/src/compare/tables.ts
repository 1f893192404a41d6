// Typed arrays in place of objects and Maps, which would take five times the memory for a million packets.

const INITIAL_ROWS = 1 << 10;

/** Untouched pages cost nothing, so growing fourfold wastes less than the copies that doubling leaves behind. */
function grown<Values extends Int32Array | Float64Array>(values: Values, row: number): Values {
  let length = values.length * 4;
  while (length <= row) length *= 4;
  const larger = new (values.constructor as new (length: number) => Values)(length);
  larger.set(values);
  return larger;
}

/** A 32-bit integer for each row, 0 until it is set. */
export class Ints {
  #values = new Int32Array(INITIAL_ROWS);

  get(row: number): number {
    return this.#values[row] ?? 0;
  }

  set(row: number, value: number): void {
    if (row >= this.#values.length) this.#values = grown(this.#values, row);
    this.#values[row] = value;
  }

  add(row: number, value: number): void {
    this.set(row, this.get(row) + value);
  }

  /** Keeps the greater of the row's value and this one. */
  raise(row: number, value: number): void {
    if (value > this.get(row)) this.set(row, value);
  }
}

/** Like `Ints`. They are two classes so that V8 compiles each for one kind of array. */
export class Floats {
  #values = new Float64Array(INITIAL_ROWS);

  get(row: number): number {
    return this.#values[row] ?? 0;
  }

  set(row: number, value: number): void {
    if (row >= this.#values.length) this.#values = grown(this.#values, row);
    this.#values[row] = value;
  }
}

export function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return Math.imul(product ^ (product >>> 15), 0x85ebca6b) ^ (product >>> 13);
}

export function hashBytes(view: DataView, start: number, end: number, seed = 0): number {
  let hash = seed;
  let at = start;
  for (; at + 4 <= end; at += 4) hash = mix(hash, view.getInt32(at, true));
  for (; at < end; at++) hash = mix(hash, view.getUint8(at) + 0x100);
  return hash;
}

/** A 64-bit hash of some words. Among a million keys, two collide once in forty million captures. */
export class Key {
  low = 0;
  high = 0;

  start(word: number): this {
    this.low = 0x243f6a88;
    this.high = 0x13198a2e;
    return this.add(word);
  }

  add(word: number): this {
    this.low = mix(this.low, word);
    this.high = mix(this.high + this.low, word) ^ (this.high >>> 7);
    return this;
  }

  addBytes(view: DataView, start: number, end: number): this {
    for (let at = start; at < end; at += 4) this.add(view.getInt32(at, true));
    return this;
  }
}

const SLOT = 3;
const FIRST_SLOTS = 16;

/** Numbers keys from 1, in the order in which they first come. */
export class KeyTable {
  count = 0;
  /** Each is a key's two halves and its number. */
  #slots = new Int32Array(FIRST_SLOTS * SLOT);
  #mask = FIRST_SLOTS - 1;

  /** 0 for a key that was never added. */
  find({ low, high }: Key): number {
    return this.#slots[this.#slotOf(low, high) + 2] ?? 0;
  }

  add({ low, high }: Key): number {
    const at = this.#slotOf(low, high);
    const known = this.#slots[at + 2];
    if (known) return known;
    this.#fill(at, low, high, ++this.count);
    if (this.count * 1.5 > this.#mask + 1) this.#grow();
    return this.count;
  }

  #slotOf(low: number, high: number): number {
    const slots = this.#slots;
    for (let slot = low & this.#mask; ; slot = (slot + 1) & this.#mask) {
      const at = slot * SLOT;
      if (slots[at + 2] === 0 || (slots[at] === low && slots[at + 1] === high)) return at;
    }
  }

  #fill(at: number, low: number, high: number, number: number): void {
    this.#slots[at] = low;
    this.#slots[at + 1] = high;
    this.#slots[at + 2] = number;
  }

  #grow(): void {
    const old = this.#slots;
    this.#slots = new Int32Array(old.length * 2);
    this.#mask = this.#mask * 2 + 1;
    for (let at = 0; at < old.length; at += SLOT) {
      const low = old[at] ?? 0;
      const high = old[at + 1] ?? 0;
      if (old[at + 2]) this.#fill(this.#slotOf(low, high), low, high, old[at + 2] ?? 0);
    }
  }
}

/** The first of `count` places for which `isReached` holds, given that it holds for all later ones too. */
export function bisect(count: number, isReached: (place: number) => boolean): number {
  let low = 0;
  for (let high = count; low < high; ) {
    const middle = (low + high) >>> 1;
    if (isReached(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
