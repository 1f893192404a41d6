const GOLDEN_RATIO = 0x9e3779b9;

/** MurmurHash3's finaliser. */
export function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}

/** A repeatable random stream: a counter, scrambled. Not for secrets. */
export class Random {
  #counter: number;

  /** The streams of one seed are unrelated to each other. */
  constructor(seed: number, stream = 0) {
    this.#counter = scramble(scramble(seed) + stream) | 0;
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    this.#counter = (this.#counter + GOLDEN_RATIO) | 0;
    return scramble(this.#counter) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  chance(share: number): boolean {
    return this.fraction() < share;
  }
}
