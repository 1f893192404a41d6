// UDP that was cut or merged on the way. Segmentation offload makes datagrams of one length, and perhaps a shorter
// last one, of a long one. Receive offload does the reverse.

import type { Group } from './join.ts';
import { type Pair, spanOf } from './pair.ts';
import { bisect } from './tables.ts';

/** Linux cuts a datagram into at most 128, and others of the flow may come between them. */
const MAX_TRIED = 384;
/** A piece in its right place may have this share of its bytes damaged. */
const MOST_DAMAGED = 0.25;

interface Piece {
  readonly short: number;
  readonly offset: number;
  readonly length: number;
}

/** Links the long rows of one side of a flow to the short rows of the other that they consist of. */
export function linkDatagramPieces(pair: Pair, sent: Group, received: Group, isCut: boolean): void {
  const { clock, links } = pair;
  const [longs, shorts] = isCut ? [sent, received] : [received, sent];
  const [longSide, shortSide] = isCut ? [pair.sent, pair.received] : [pair.received, pair.sent];
  const isTaken = (row: number, isSent: boolean): boolean =>
    (isSent ? links.first : links.sentOf).get(row) !== 0;
  /** How much later than `long` the short one seems to have been. */
  const delay = (long: number, short: number): number =>
    isCut ? clock.error(long, short) : -clock.error(short, long);
  const isTimely = (long: number, short: number): boolean =>
    isCut ? clock.isPlausible(long, short) : clock.isPlausible(short, long);

  const damageAt = (long: number, short: number, offset: number): number => {
    const [a, b, aOffset, bOffset] = isCut ? [long, short, offset, 0] : [short, long, 0, offset];
    const span = spanOf(pair.common(a, b, aOffset, bOffset), aOffset, bOffset);
    return pair.differences(a, b, span, span.length * MOST_DAMAGED + 1) / Math.max(1, span.length);
  };

  /** Where in `long`, from `from` on, the short row lies. `size` is that of the pieces found so far, or 0. */
  const offsetOf = (long: number, short: number, from: number, size: number): number | undefined => {
    const [total, length] = [longSide.length.get(long), shortSide.length.get(short)];
    if (length >= total || length === 0 || (size > 0 && length > size)) return undefined;
    const step = size || length;
    const numbered = ((shortSide.id.get(short) - longSide.id.get(long)) & 0xffff) * step;
    const fits = (offset: number): boolean =>
      offset >= from && (length === step ? offset + length <= total : offset + length === total);
    if (numbered > 0 && fits(numbered) && damageAt(long, short, numbered) <= MOST_DAMAGED) return numbered;
    for (let offset = from; offset < total; offset += step) {
      if (fits(offset) && damageAt(long, short, offset) === 0) return offset;
    }
    return fits(from) && damageAt(long, short, from) <= MOST_DAMAGED ? from : undefined;
  };

  let shortest = Number.POSITIVE_INFINITY;
  for (let place = 0; place < shorts.count; place++)
    shortest = Math.min(shortest, shortSide.length.get(shorts.at(place)));
  let next = 0;
  for (let place = 0; place < longs.count; place++) {
    const long = longs.at(place);
    if (longSide.length.get(long) <= shortest || isTaken(long, isCut)) continue;
    next = Math.max(
      next,
      bisect(shorts.count, (at) => isTimely(long, shorts.at(at)) || delay(long, shorts.at(at)) > 0),
    );
    const pieces: Piece[] = [];
    let [from, last] = [0, next];
    for (
      let at = next;
      at < Math.min(shorts.count, next + MAX_TRIED) && from < longSide.length.get(long);
      at++
    ) {
      const short = shorts.at(at);
      if (isTaken(short, !isCut)) continue;
      if (!isTimely(long, short)) break;
      const offset = offsetOf(long, short, from, pieces[0]?.length ?? 0);
      if (offset === undefined) continue;
      const length = shortSide.length.get(short);
      pieces.push({ short, offset, length });
      [from, last] = [offset + length, at];
    }
    // One piece alone is likelier a datagram that was shortened.
    if (pieces.length < 2) continue;
    for (const { short, offset, length } of pieces) {
      if (isCut) links.addPiece(long, short, offset, 0, length);
      else links.addPiece(short, long, 0, offset, length);
    }
    next = last + 1;
  }
}
