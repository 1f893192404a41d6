// Sums that follow from other sums, with no pass over the payload.

import { add, atOffset, finish, subtract } from './arithmetic.ts';

/** The sum of a span, from the sums of its head and of the rest. */
export function join(headSum: number, headLength: number, restSum: number): number {
  return add(headSum, atOffset(restSum, headLength));
}

/**
 * The sum of what follows a span's head. This is how a receiver pulls a header from a complete
 * checksum, and step 3 of Remote Checksum Offload: `finish` the result to get the inner checksum.
 */
export function withoutHead(wholeSum: number, headSum: number, headLength: number): number {
  return atOffset(subtract(wholeSum, headSum), headLength);
}

/**
 * What a TCP or UDP segment adds up to once its checksum is right, whatever its payload.
 * A sender uses it before the checksum is written (Local Checksum Offload); a receiver uses it
 * after a NIC has vouched for the checksum (conversion from `unnecessary` to `complete`).
 */
export function validSegmentSum(pseudoHeaderSum: number): number {
  return finish(pseudoHeaderSum);
}
