import { fold } from './arithmetic.ts';

/** The sum of `view[start, end)`, two words at a time. It is the faster way for a few bytes. */
export function plainSum(view: DataView, start: number, end: number): number {
  let total = 0;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const words = view.getInt32(at);
    total += (words >>> 16) + (words & 0xffff);
    if (total > 0x3ffe0000) total = fold(total);
  }
  if (at + 2 <= end) {
    total += view.getUint16(at);
    at += 2;
  }
  if (at < end) total += view.getUint8(at) << 8;
  return fold(total);
}
