import { Ints } from './tables.ts';

/** Which rows are made of which others: a datagram of its fragments, a GTE message of its segments. */
export class Wholes {
  /** A share is one part of one whole. They count from 1, and those of a whole are consecutive. */
  #shares = 0;
  readonly #whole = new Ints();
  readonly #part = new Ints();
  readonly #firstOfWhole = new Ints();
  readonly #lastOfPart = new Ints();
  readonly #previousOfPart = new Ints();

  add(whole: number, parts: readonly number[]): void {
    this.#firstOfWhole.set(whole, this.#shares + 1);
    for (const part of parts) {
      const share = ++this.#shares;
      this.#whole.set(share, whole);
      this.#part.set(share, part);
      this.#previousOfPart.set(share, this.#lastOfPart.get(part));
      this.#lastOfPart.set(part, share);
    }
  }

  isPart(row: number): boolean {
    return this.#shares > 0 && this.#lastOfPart.get(row) !== 0;
  }

  partsOf(whole: number): number[] {
    const parts = [];
    for (let share = this.#firstOfWhole.get(whole); this.#whole.get(share) === whole; share++) {
      parts.push(this.#part.get(share));
    }
    return parts;
  }

  wholesOf(part: number): number[] {
    const wholes = [];
    for (let share = this.#lastOfPart.get(part); share; share = this.#previousOfPart.get(share)) {
      wholes.push(this.#whole.get(share));
    }
    return wholes.reverse();
  }
}
