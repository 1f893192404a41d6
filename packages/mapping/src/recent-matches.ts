// The trie's latest answers for IPv4 addresses. A walk is a chain of loads, each of which waits for the last,
// and a flow asks for the same one again and again.
//
//   slot   address | instance | the trie's edition | node

const SLOT_BITS = 12;
const ADDRESS = 0;
const INSTANCE = 1;
const EDITION = 2;
const NODE = 3;
const SLOT = 4;
/** A trie that is asked less often than this is not worth the memory. */
const LOOKUPS_BEFORE_USE = 1024;

export const UNKNOWN = -1;

export class RecentMatches {
  #cells = new Int32Array(0);
  /** Never 0, which is that of an empty slot. */
  #edition = 1;
  #lookups = 0;

  /** Call it when the trie changes. */
  forget(): void {
    this.#edition = (this.#edition + 1) | 0;
    if (this.#edition !== 0) return;
    this.#cells.fill(0);
    this.#edition = 1;
  }

  get(instance: number, address: number): number {
    const cells = this.#cells;
    const slot = slotOf(instance, address);
    if (slot >= cells.length) return UNKNOWN;
    const isKnown =
      cells[slot + ADDRESS] === address &&
      cells[slot + INSTANCE] === instance &&
      cells[slot + EDITION] === this.#edition;
    return isKnown ? (cells[slot + NODE] ?? UNKNOWN) : UNKNOWN;
  }

  set(instance: number, address: number, node: number): void {
    if (this.#cells.length === 0) {
      if (++this.#lookups < LOOKUPS_BEFORE_USE) return;
      this.#cells = new Int32Array(SLOT << SLOT_BITS);
    }
    const cells = this.#cells;
    const slot = slotOf(instance, address);
    cells[slot + ADDRESS] = address;
    cells[slot + INSTANCE] = instance;
    cells[slot + EDITION] = this.#edition;
    cells[slot + NODE] = node;
  }
}

function slotOf(instance: number, address: number): number {
  return (Math.imul(address ^ instance, 0x9e3779b1) >>> (32 - SLOT_BITS)) * SLOT;
}
