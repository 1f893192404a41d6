import { fold } from './arithmetic.ts';

/** The sum of `view[start, end)`, a word at a time. It is the faster way for a few bytes. */
export function plainSum(view: DataView, start: number, end: number): number {
  let total = 0;
  let at = start;
  for (; at + 1 < end; at += 2) {
    total += view.getUint16(at);
    if (total > 0x3fff0000) total = fold(total);
  }
  if (at < end) total += view.getUint8(at) << 8;
  return fold(total);
}
