// The result of a comparison as two columns for each capture, for a caller that draws its own conclusions.

import type { Absences } from './absences.ts';
import type { Fates } from './fates.ts';
import { LinkKind } from './links.ts';
import type { Pair } from './pair.ts';
import type { Side } from './side.ts';
import { Sizes } from './sizes.ts';

export const Seen = {
  /** It is in both captures, though perhaps with other bytes. */
  both: 1,
  /** The other capture lacks it, or some of its pieces. */
  onlyHere: 2,
  /** The other capture lacks it, and was not running at the time, as far as can be told. */
  unwatched: 3,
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
    const twin = soleRecordOf(pair, row);
    if (twin > 0) {
      first.partner[sent.recordOf(row)] = twin;
      first.seen[sent.recordOf(row)] = Seen.both;
      second.partner[twin] ||= sent.recordOf(row);
      continue;
    }
    const { index, outcome, matches } = fates.of(row);

    first.partner[index] = matches[0] ?? 0;
    first.seen[index] = outcome === 'missing' ? absence(sent, row) : Seen.both;
    for (const match of matches) second.partner[match] ||= index;
  }
  const sizes = new Sizes(pair, received);
  for (let row = 1; row <= received.rows; row++) {
    const index = received.recordOf(row);
    if (index === 0) continue;
    const isWhole = pair.isMatched(received, row) && !sizes.isPartial(received.originalOf(row));
    second.seen[index] = isWhole ? Seen.both : absence(received, row);
  }
  return [first, second];
}

/** Most packets arrive whole as one record, and then working out what changed in them would be wasted. 0 otherwise. */
function soleRecordOf({ sent, received, links }: Pair, row: number): number {
  const link = links.first.get(sent.originalOf(row));
  const isSole = link > 0 && links.next.get(link) === 0 && links.kind.get(link) === LinkKind.whole;
  const isPlain = received.viewpoints < 2 && !received.isBlurred && !sent.wholes.isPart(row);
  return isSole && isPlain ? received.recordOf(links.received.get(link)) : 0;
}

function blank({ records }: Side): Sightings {
  return { partner: new Int32Array(records + 1), seen: new Uint8Array(records + 1) };
}
