// The last passes, for packets that did not arrive as they left.

import type { Test } from './choose.ts';
import { By, type Filter, type Leftovers } from './leftovers.ts';
import { LinkKind } from './links.ts';
import { lookalikeSpan, spanOf } from './pair.ts';
import { Mark, UNSOUND } from './reading.ts';

/** Fewer bytes of payload than this say little of which packet they are. */
const TELLING_LENGTH = 8;
const NEVER = Number.POSITIVE_INFINITY;

/** A capture filter on ports keeps only first fragments, and so does a firewall at times. */
export function linkShards(left: Leftovers): void {
  const { pair } = left;
  const { sent, received, links } = pair;
  const isShard: Filter = (side, row) => side.has(row, Mark.fragment) && !side.wholes.isPart(row);
  const distance = (a: number, b: number): number =>
    isShard(sent, a) === isShard(received, b) || pair.differences(a, b, spanOf(pair.common(a, b)), 1)
      ? NEVER
      : 0;
  const link = (a: number, b: number): void => {
    if (isShard(received, b)) links.add(a, b, LinkKind.shard);
    else links.addPiece(a, b, 0, 0, sent.length.get(a));
  };
  if (!left.sent.some((row) => isShard(sent, row)) && !left.received.some((row) => isShard(received, row)))
    return;
  left.linkNearest(
    By.flow | By.id | By.header,
    distance,
    link,
    (side, row) => isShard(side, row) || !side.has(row, Mark.fragment),
  );
}

/** A packet with one part changed is known by the others. */
export function linkAltered(left: Leftovers): void {
  const { pair } = left;
  const { sent, received, links } = pair;
  const link = (a: number, b: number): number => links.add(a, b);
  const isSameKind: Test = (a, b) => sent.has(a, Mark.fragment) === received.has(b, Mark.fragment);
  const hasOwnId: Test = (a, b) => pair.hasTellingId(a) && sent.id.get(a) === received.id.get(b);
  const byPayload =
    (isKnown: Test) =>
    (a: number, b: number): number => {
      if (!isSameKind(a, b)) return NEVER;
      const span = spanOf(pair.common(a, b));
      const differences = pair.differences(a, b, span);
      // Each link has its own ARP and the like, which resemble those of the next.
      const most = sent.has(a, Mark.linkLocal) ? 1 : span.length / 2;
      return isKnown(a, b) || differences <= most ? differences : NEVER;
    };

  const hasOwnHeader: Test = (a, b) =>
    hasOwnId(a, b) || received.has(b, UNSOUND) || (sent.header.get(a) !== 0 && !sent.has(a, Mark.linkLocal));
  const withPayload = byPayload(hasOwnHeader);
  left.linkNearest(By.flow | By.id | By.header | By.extent, withPayload, link);
  // Every packet of a translated flow may have been damaged, so that none showed the translation.
  left.linkNearest(
    By.id | By.header | By.extent,
    (a, b) => {
      const isLikely = pair.mayBeTranslated(a, b) && pair.common(a, b) >= TELLING_LENGTH;
      return isLikely ? byPayload(hasOwnId)(a, b) : NEVER;
    },
    link,
    left.ifStrangers(),
  );

  const withHeader = (a: number, b: number): number => {
    const isTelling = sent.length.get(a) >= TELLING_LENGTH && pair.mayBeTranslated(a, b);
    if (pair.areIndistinct(a, b)) return NEVER;
    if (!isSameKind(a, b) || !(pair.isSameFlow(a, b) || isTelling || received.has(b, UNSOUND))) return NEVER;
    return hasOwnId(a, b) || received.has(b, UNSOUND) || pair.clock.isNextInLine(a, b) ? 0 : NEVER;
  };
  left.linkNearest(By.id | By.content | By.extent, withHeader, link);
  left.linkNearest(By.flow | By.content | By.extent, withHeader, link);

  // What is left has another length, or was both renumbered and damaged.
  const withLength = (a: number, b: number): number => {
    const isFragment = sent.has(a, Mark.fragment) || received.has(b, Mark.fragment);
    const isDue = pair.clock.isKnown && pair.clock.isNextInLine(a, b);
    const isLikely = hasOwnId(a, b) || received.has(b, UNSOUND) || isDue;
    // Where the headers were cut off, segmentation cannot be told from a change of length.
    const isHidden = sent.has(a, Mark.hidesHeaders) || received.has(b, Mark.hidesHeaders);
    return isLikely && !isFragment && !isHidden ? byPayload(hasOwnId)(a, b) : NEVER;
  };
  left.linkNearest(By.flow | By.id, withLength, link);
  left.linkNearest(By.flow | By.header, withLength, link);
}

/** Damage to a header can hide a packet's flow, or its whole core. Most of its bytes are still there. */
export function linkLookalikes(left: Leftovers): void {
  const { pair } = left;
  const { sent, received, links } = pair;
  const distance = (a: number, b: number): number => {
    const span = lookalikeSpan(pair, a, b);
    const isReadOtherwise =
      !received.has(b, Mark.fragment) &&
      sent.size(a) === received.size(b) &&
      sent.shape(a).depth !== received.shape(b).depth;
    if (span.length < TELLING_LENGTH || !(received.has(b, UNSOUND) || isReadOtherwise)) return NEVER;
    const most = span.length / 4;
    const differences = pair.differences(a, b, span, most + 1);
    return differences <= most ? differences : NEVER;
  };
  left.linkNearest(0, distance, (a, b) => links.add(a, b, LinkKind.lookalike));
}
