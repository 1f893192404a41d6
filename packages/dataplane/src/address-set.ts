import type { Prefix } from '@underpass/codecs';

const WORD = 4;

/** IP prefixes, laid out so that a packet's address is compared where it lies, a word at a time. */
export class AddressSet {
  /** For each prefix, and each word of it: the mask, and then the value. */
  readonly #ipv4: Int32Array;
  readonly #ipv6: Int32Array;

  constructor(prefixes: readonly Prefix[]) {
    const rowsOf = (length: number): Int32Array =>
      Int32Array.from(prefixes.filter(({ address }) => address.length === length).flatMap(wordsOf));
    this.#ipv4 = rowsOf(4);
    this.#ipv6 = rowsOf(16);
  }

  has(view: DataView, at: number, version: number): boolean {
    return version === 4 ? this.hasIpv4(view.getInt32(at)) : this.#hasIpv6(view, at);
  }

  hasIpv4(address: number): boolean {
    const rows = this.#ipv4;
    for (let row = 0; row < rows.length; row += 2)
      if ((address & (rows[row] ?? 0)) === rows[row + 1]) return true;
    return false;
  }

  #hasIpv6(view: DataView, at: number): boolean {
    const rows = this.#ipv6;
    for (let row = 0; row < rows.length; row += 8) {
      let cell = 0;
      while (cell < 8 && (view.getInt32(at + cell * 2) & (rows[row + cell] ?? 0)) === rows[row + cell + 1])
        cell += 2;
      if (cell === 8) return true;
    }
    return false;
  }
}

function wordsOf({ address, length }: Prefix): number[] {
  const view = new DataView(address.buffer, address.byteOffset, address.length);
  const words: number[] = [];
  for (let at = 0; at < address.length; at += WORD) {
    const bits = Math.min(32, length - at * 8);
    const mask = bits > 0 ? -1 << (32 - bits) : 0;
    words.push(mask, view.getInt32(at) & mask);
  }
  return words;
}
