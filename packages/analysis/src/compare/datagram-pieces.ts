// UDP that was cut or merged on the way. Segmentation offload makes datagrams of one length, and perhaps a shorter
// last one, of a long one. Receive offload does the reverse.

import type { Group } from './join.ts';
import { type Pair, spanOf } from './pair.ts';
import { bisect } from './tables.ts';

/** How many datagrams in a row may be no piece of the long one, before the search ends. */
const MAX_MISSES = 8;
/** A piece in its right place may have this share of its bytes damaged. */
const MOST_DAMAGED = 0.25;

interface Piece {
  /** Among the short rows. */
  readonly place: number;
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
    const a = isCut ? long : short;
    const b = isCut ? short : long;
    const span = isCut
      ? spanOf(pair.common(a, b, offset), offset)
      : spanOf(pair.common(a, b, 0, offset), 0, offset);
    return pair.differences(a, b, span, span.length * MOST_DAMAGED + 1) / Math.max(1, span.length);
  };

  /** Where in `long`, from `from` on, the short row lies. `size` is that of the pieces found so far, or 0. */
  const offsetOf = (long: number, short: number, from: number, size: number): number | undefined => {
    const total = longSide.length.get(long);
    const length = shortSide.length.get(short);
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

  /** The pieces of `long` among the short rows from `start` on. */
  const piecesOf = (long: number, start: number): Piece[] => {
    const pieces: Piece[] = [];
    let from = 0;
    for (
      let place = start, misses = 0;
      place < shorts.count && misses < MAX_MISSES && from < longSide.length.get(long);
      place++
    ) {
      const short = shorts.at(place);
      if (!isTimely(long, short)) break;
      const offset = isTaken(short, !isCut) ? undefined : offsetOf(long, short, from, pieces[0]?.length ?? 0);
      misses = offset === undefined ? misses + 1 : 0;
      if (offset === undefined) continue;
      const length = shortSide.length.get(short);
      pieces.push({ place, offset, length });
      from = offset + length;
    }
    // One piece alone is likelier a datagram that was shortened.
    return pieces.length > 1 ? pieces : [];
  };

  let shortest = Number.POSITIVE_INFINITY;
  for (let place = 0; place < shorts.count; place++)
    shortest = Math.min(shortest, shortSide.length.get(shorts.at(place)));
  let next = 0;
  for (let place = 0; place < longs.count; place++) {
    const long = longs.at(place);
    if (longSide.length.get(long) <= shortest || isTaken(long, isCut)) continue;
    const earliest = bisect(
      shorts.count,
      (at) => isTimely(long, shorts.at(at)) || delay(long, shorts.at(at)) > 0,
    );
    next = Math.max(next, earliest);
    let pieces = piecesOf(long, next);
    const expected = bisect(shorts.count, (at) => delay(long, shorts.at(at)) >= 0) - MAX_MISSES / 2;
    if (pieces.length === 0 && expected > next) pieces = piecesOf(long, expected);
    for (const { place: at, offset, length } of pieces) {
      if (isCut) links.addPiece(long, shorts.at(at), offset, 0, length);
      else links.addPiece(shorts.at(at), long, 0, offset, length);
      next = at + 1;
    }
  }
}
