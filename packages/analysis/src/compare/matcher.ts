// Links the rows of two captures, in passes that go from the surest evidence to the weakest. Each pass sees only
// what the earlier ones left, so a healthy pair of captures costs one.

import { linkAltered, linkLookalikes, linkShards } from './altered.ts';
import { inheritOrigins, learnFlows, linkEvenGroups, linkUnique, splitStrangers } from './anchors.ts';
import type { Test } from './choose.ts';
import { linkDatagramPieces } from './datagram-pieces.ts';
import { Direction, Directions } from './directions.ts';
import { findEchoes } from './echoes.ts';
import { Trait } from './flows.ts';
import { allRows, join, rowsWhere } from './join.ts';
import { ALL, ANY, BYTES, By, Leftovers, type Visit } from './leftovers.ts';
import { LinkKind } from './links.ts';
import type { Pair } from './pair.ts';
import { Mark } from './reading.ts';
import { inferOptions, linkBlindPieces } from './short-snaps.ts';
import { StreamPieces } from './stream-pieces.ts';
import { Ints } from './tables.ts';

/** Past this many viewpoints, the rest are matched as one. */
const MAX_STREAM_VIEWPOINTS = 16;

const PASSES = [
  prepare,
  splitStrangers,
  linkUnique,
  linkEvenGroups,
  learnFlows,
  inheritOrigins,
  linkIdentical,
  linkRepeats,
  linkStreams,
  linkOtherViews,
  linkBlindPieces,
  linkRenumbered,
  linkDatagrams,
  linkShards,
  linkAltered,
  linkLookalikes,
];

/** `pause` is awaited after each pass. */
export async function match(pair: Pair, pause?: () => Promise<void>): Promise<void> {
  const left = new Leftovers(pair);
  for (const pass of PASSES) {
    pass(left);
    await pause?.();
  }
}

function prepare(left: Leftovers): void {
  const { sent, received, flows, nextEcho } = left.pair;
  const payloadReach = Math.min(sent.payloadReach, received.payloadReach);
  const headerReach = Math.min(sent.headerReach, received.headerReach);
  for (const side of [sent, received]) {
    side.narrow(payloadReach, headerReach);
    const lastRow = new Ints();
    for (let row = 1; row <= side.rows; row++) {
      const flow = side.flow.get(row);
      const last = lastRow.get(flow);
      if (last === 0) flows.mark(flow, side === sent ? Trait.sent : Trait.received);
      else if (side.id.get(last) !== side.id.get(row)) flows.mark(flow, Trait.countsIds);
      lastRow.set(flow, row);
    }
  }
  inferOptions(left.pair);
  findEchoes(sent, flows, (echo, first) => sent.echoOf.set(echo, first));
  findEchoes(received, flows, (echo, first) => {
    received.echoOf.set(echo, first);
    nextEcho.set(echo, nextEcho.get(first));
    nextEcho.set(first, echo);
  });
}

function linkIdentical(left: Leftovers): void {
  left.linkInOrder(ALL, ANY);
  left.linkInOrder(By.id | BYTES, (a, b) => left.pair.mayBeTranslated(a, b), left.ifStrangers());
}

/**
 * A packet that one capture has more often than the other was duplicated, if that capture is where it arrived.
 * If it is where the packet left, it was sent again, and the other copies were lost.
 */
function linkRepeats(left: Leftovers): void {
  const { pair } = left;
  const { sent, received, links, clock } = pair;
  let directions: Directions | undefined;
  for (const side of [received, sent]) {
    const rows = side === sent ? left.sent : left.received;
    if (rows.length === 0) continue;
    clock.update();
    const keyOf = left.keyOf(side, ALL);
    const partnerOf = (row: number): number => (side === sent ? pair.arrivalOf(row) : pair.departureOf(row));
    const linked = rowsWhere(allRows(side.rows), (row) => partnerOf(row) !== 0 && !side.echoOf.get(row));
    join({ rows, keyOf }, { rows: linked, keyOf }, (repeats, firsts) => {
      directions ??= new Directions(pair);
      for (let place = 0, nearest = 0; place < repeats.count; place++) {
        const repeat = repeats.at(place);
        while (nearest + 1 < firsts.count && firsts.at(nearest + 1) < repeat) nearest++;
        const partner = partnerOf(firsts.at(nearest));
        const [a, b] = side === sent ? [repeat, partner] : [partner, repeat];
        if ((directions.of(a) === Direction.back) !== (side === sent)) continue;
        // Otherwise it is a packet like this one, which the other capture was not there to see.
        if (!clock.isTimely(a, b) && !(pair.hasTellingId(a) && sent.id.get(a) > 0)) continue;
        if (side === sent) links.add(a, b);
        links.add(a, b, LinkKind.repeat);
      }
    });
  }
}

/** A host may show a stream both before and after it cuts it, so each of its viewpoints gets all the bytes. */
function linkStreams(left: Leftovers): void {
  const { sent, received, links } = left.pair;
  const rows = rowsWhere(left.sent, (row) => sent.isStreamData(row));
  if (rows.length === 0) return;
  left.pair.clock.update();
  const viewpointOf = (row: number): number => Math.min(sent.viewpoint.get(row), MAX_STREAM_VIEWPOINTS - 1);
  const arrivals = rowsWhere(
    sent.viewpoints > 1 ? allRows(received.rows) : left.received,
    (row) => received.isStreamData(row) && !received.echoOf.get(row),
  );
  for (let viewpoint = 0; viewpoint < Math.min(sent.viewpoints, MAX_STREAM_VIEWPOINTS); viewpoint++) {
    const own = rowsWhere(rows, (row) => viewpointOf(row) === viewpoint);
    if (own.length === 0) continue;
    const pieces = new StreamPieces(left.pair, own);
    for (const row of arrivals) {
      const holder = links.sentOf.get(row);
      if (holder === 0 || viewpointOf(holder) !== viewpoint) pieces.match(row);
    }
  }
}

/** Likewise, RECEIVED may show a stream both before and after its host merges or cuts it. */
function linkOtherViews(left: Leftovers): void {
  const { sent, received, links, nextEcho, clock } = left.pair;
  const arrivals =
    received.viewpoints > 1 ? rowsWhere(left.received, (row) => received.isStreamData(row)) : [];
  const viewpoints = [...new Set(Array.from(arrivals, (row) => received.viewpoint.get(row)))];
  for (const viewpoint of viewpoints.slice(0, MAX_STREAM_VIEWPOINTS)) {
    const isSeenOnlyElsewhere = (row: number): boolean => {
      for (let link = links.first.get(row); link; link = links.next.get(link)) {
        for (let copy = links.received.get(link); copy; copy = nextEcho.get(copy))
          if (received.viewpoint.get(copy) === viewpoint && links.kind.get(link) === LinkKind.whole)
            return false;
      }
      return links.first.get(row) !== 0;
    };
    clock.update();
    const rows = rowsWhere(allRows(sent.rows), (row) => sent.isStreamData(row) && isSeenOnlyElsewhere(row));
    const pieces = new StreamPieces(left.pair, rows, LinkKind.view);
    for (const row of arrivals) if (received.viewpoint.get(row) === viewpoint) pieces.match(row);
  }
}

/** Some NATs, translators and compact LISP give a packet a new identification. */
function linkRenumbered(left: Leftovers): void {
  const { pair } = left;
  const accepts: Test = (a, b) => {
    const isSuspect = pair.flows.has(pair.sent.flow.get(a), Trait.keepsIds) || pair.areIndistinct(a, b);
    return !isSuspect || (pair.clock.isKnown && pair.clock.isNextInLine(a, b));
  };
  left.linkInOrder(By.flow | BYTES, accepts);
  left.linkInOrder(
    BYTES,
    (a, b) => pair.mayBeTranslated(a, b) && pair.clock.isKnown && accepts(a, b),
    left.ifStrangers(),
  );
}

function linkDatagrams(left: Leftovers): void {
  const { pair } = left;
  const link: Visit = (sent, received) => {
    pair.clock.update();
    linkDatagramPieces(pair, sent, received, true);
    linkDatagramPieces(pair, sent, received, false);
  };
  left.join(
    By.flow,
    link,
    (side, row) => side.shape(row).isUdp && !side.has(row, Mark.fragment | Mark.hidesHeaders),
  );
}
