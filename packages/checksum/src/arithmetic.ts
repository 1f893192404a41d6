// Ones' complement arithmetic on 16-bit sums (RFC 1071).
//
// A *sum* is the folded total of some bytes. A *checksum* is its complement, as written in a header.
// Zero has two forms, 0x0000 and 0xffff. Only a sum of nothing but zeros is 0x0000.

/** What the bytes under a correct checksum add up to, the checksum included. */
export const VALID = 0xffff;

/** Folds the carries of a total below 2^32 back into 16 bits. */
export function fold(total: number): number {
  const once = (total & 0xffff) + (total >>> 16);
  return (once & 0xffff) + (once >>> 16);
}

export function add(a: number, b: number): number {
  const total = a + b;
  return (total & 0xffff) + (total >>> 16);
}

export function subtract(a: number, b: number): number {
  return add(a, b ^ 0xffff);
}

/**
 * What a span contributes to a larger sum when it begins `offset` bytes into it.
 * At an odd offset every byte changes lanes, which swaps the two halves of the sum.
 */
export function atOffset(sum: number, offset: number): number {
  return offset & 1 ? ((sum & 0xff) << 8) | (sum >>> 8) : sum;
}

/** Turns a sum into the checksum to write. */
export function finish(sum: number): number {
  return sum ^ 0xffff;
}

/** As `finish`, for UDP, where a zero field means that there is no checksum (RFC 768). */
export function finishUdp(sum: number): number {
  return sum ^ 0xffff || 0xffff;
}

/** The checksum after a word or sum under it changes (RFC 1624, equation 3). */
export function update(checksum: number, before: number, after: number): number {
  return finish(add(subtract(checksum ^ 0xffff, before), after));
}

/** The sum of a TCP, UDP or ICMPv6 pseudo-header, from the sum of its two addresses. */
export function pseudoHeaderSum(addressSum: number, protocol: number, length: number): number {
  return fold(addressSum + protocol + (length & 0xffff) + (length >>> 16));
}
