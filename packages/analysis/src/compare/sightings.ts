// The result of a comparison as two columns for each capture, for a caller that draws its own conclusions.

import type { Absences } from './absences.ts';
import type { Fates } from './fates.ts';
import type { Pair } from './pair.ts';
import type { Side } from './side.ts';
import { Sizes } from './sizes.ts';

export const Seen = {
  both: 1,
  /** It is in both captures, with other bytes or a bad checksum. */
  damaged: 2,
  /** The other capture lacks it, or some of its pieces. */
  onlyHere: 3,
  /** The other capture lacks it, and was not running at the time, as far as can be told. */
  unwatched: 4,
} as const;

/** Both are indexed by the record's number, from 1. */
export interface Sightings {
  /** The first record of the other capture that holds it or a part of it, or 0. */
  readonly partner: Int32Array;
  /** One of `Seen`. */
  readonly seen: Uint8Array;
}

export function sightingsOf(
  pair: Pair,
  fates: Fates,
  absencesOf: (side: Side) => Absences,
): [Sightings, Sightings] {
  const { sent, received } = pair;
  const [first, second] = [blank(sent), blank(received)];
  const absence = (side: Side, row: number): number => {
    const excuse = absencesOf(side).excuseFor(row);
    return excuse === 'before' || excuse === 'after' ? Seen.unwatched : Seen.onlyHere;
  };

  for (let row = 1; row <= sent.rows; row++) {
    if (sent.recordOf(row) === 0) continue;
    const { index, outcome, matches } = fates.of(row);
    const seen = outcome === 'damaged' ? Seen.damaged : Seen.both;
    first.partner[index] = matches[0] ?? 0;
    first.seen[index] = outcome === 'missing' ? absence(sent, row) : seen;
    for (const match of matches) {
      second.partner[match] ||= index;
      if (second.seen[match] !== Seen.damaged) second.seen[match] = seen;
    }
  }
  const sizes = new Sizes(pair, received);
  for (let row = 1; row <= received.rows; row++) {
    const index = received.recordOf(row);
    if (index === 0) continue;
    const isWhole = pair.isMatched(received, row) && !sizes.isPartial(received.originalOf(row));
    if (!isWhole) second.seen[index] = absence(received, row);
    else second.seen[index] ||= Seen.both;
  }
  return [first, second];
}

function blank({ records }: Side): Sightings {
  return { partner: new Int32Array(records + 1), seen: new Uint8Array(records + 1) };
}
