// Links the rows of two captures, in passes that go from the surest evidence to the weakest. Each pass sees only
// what the earlier ones left, so a healthy pair of captures costs one.

import { linkAltered, linkLookalikes, linkShards } from './altered.ts';
import { learnFlows, linkEvenGroups, linkUnique } from './anchors.ts';
import type { Test } from './choose.ts';
import { linkDatagramPieces } from './datagram-pieces.ts';
import { findEchoes } from './echoes.ts';
import { Trait } from './flows.ts';
import { allRows, join, rowsWhere } from './join.ts';
import { ALL, ANY, BYTES, By, Leftovers, type Visit } from './leftovers.ts';
import { LinkKind } from './links.ts';
import type { Pair } from './pair.ts';
import { Mark } from './reading.ts';
import { StreamPieces } from './stream-pieces.ts';
import { Ints } from './tables.ts';

/** Past this many viewpoints, the rest are matched as one. */
const MAX_STREAM_VIEWPOINTS = 16;

const PASSES = [
  prepare,
  linkUnique,
  linkEvenGroups,
  learnFlows,
  linkIdentical,
  linkRepeats,
  linkStreams,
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
  const { sent, received, flows, sentEchoOf, receivedEchoOf, nextEcho } = left.pair;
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
  findEchoes(sent, flows, (echo, first) => sentEchoOf.set(echo, first));
  findEchoes(received, flows, (echo, first) => {
    receivedEchoOf.set(echo, first);
    nextEcho.set(echo, nextEcho.get(first));
    nextEcho.set(first, echo);
  });
}

function linkIdentical(left: Leftovers): void {
  left.linkInOrder(ALL, ANY);
  left.linkInOrder(By.id | BYTES, (a, b) => left.pair.mayBeTranslated(a, b), left.ifStrangers());
}

function linkRepeats(left: Leftovers): void {
  const { received, links, receivedEchoOf } = left.pair;
  if (left.received.length === 0) return;
  left.pair.clock.update();
  const keyOf = left.keyOf(received, ALL);
  const linked = rowsWhere(
    allRows(received.rows),
    (row) => links.sentOf.get(row) !== 0 && !receivedEchoOf.get(row),
  );
  join({ rows: left.received, keyOf }, { rows: linked, keyOf }, (repeats, firsts) => {
    for (let place = 0, nearest = 0; place < repeats.count; place++) {
      const repeat = repeats.at(place);
      while (nearest + 1 < firsts.count && firsts.at(nearest + 1) < repeat) nearest++;
      const sent = links.sentOf.get(firsts.at(nearest));
      // Otherwise it is a packet like this one, which SENT was not there to see.
      const isRepeat = left.pair.clock.isTimely(sent, repeat) || left.pair.hasTellingId(sent);
      if (isRepeat) links.add(sent, repeat, LinkKind.repeat);
    }
  });
}

/** A host may show a stream both before and after it cuts it, so each of its viewpoints gets all the bytes. */
function linkStreams(left: Leftovers): void {
  const { sent, received, links, receivedEchoOf } = left.pair;
  const rows = rowsWhere(left.sent, (row) => sent.isStreamData(row));
  if (rows.length === 0) return;
  left.pair.clock.update();
  const viewpointOf = (row: number): number => Math.min(sent.viewpoint.get(row), MAX_STREAM_VIEWPOINTS - 1);
  const arrivals = rowsWhere(
    sent.viewpoints > 1 ? allRows(received.rows) : left.received,
    (row) => received.isStreamData(row) && !receivedEchoOf.get(row),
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

/** Some NATs, translators and compact LISP give a packet a new identification. */
function linkRenumbered(left: Leftovers): void {
  const { pair } = left;
  const accepts: Test = (a, b) =>
    !pair.flows.has(pair.sent.flow.get(a), Trait.keepsIds) || pair.clock.isNextInLine(a, b);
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
  left.join(By.flow, link, (side, row) => side.shape(row).isUdp && !side.has(row, Mark.fragment));
}
