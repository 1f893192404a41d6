// Links the rows of two captures, in passes that go from the surest evidence to the weakest. Each pass sees only
// what the earlier ones left, so a healthy pair of captures costs one.

import { linkInOrder, linkNearest, type Test } from './choose.ts';
import { linkDatagramPieces } from './datagram-pieces.ts';
import { findEchoes } from './echoes.ts';
import { Trait } from './flows.ts';
import { allRows, type Group, join, type Keyed, type KeyOf, type Rows, rowsWhere } from './join.ts';
import { LinkKind } from './links.ts';
import { lookalikeSpan, type Pair, spanOf } from './pair.ts';
import { Mark, UNSOUND } from './reading.ts';
import type { Side } from './side.ts';
import { StreamPieces } from './stream-pieces.ts';
import { Ints } from './tables.ts';

/** What a key is made of. */
const By = { flow: 1, id: 2, header: 4, content: 8, extent: 16, opening: 32, sequence: 64 } as const;
const BYTES = By.header | By.content | By.extent;
const ALL = By.flow | By.id | BYTES;
const OPENING_LENGTH = 32;
/** Fewer bytes of payload than this say little of which packet they are. */
const TELLING_LENGTH = 8;
/** In seconds: how much the lag may change from one packet to the next, among those that are matched by count. */
const STEADY_LAG = 0.01;
/** Past this many viewpoints, the rest are matched as one. */
const MAX_STREAM_VIEWPOINTS = 16;

type Filter = (side: Side, row: number) => boolean;
type Visit = (sent: Group, received: Group) => void;

const ANY = (): boolean => true;
const NOTHING = (): boolean => false;
const NEVER = Number.POSITIVE_INFINITY;

export class Matcher {
  readonly #pair: Pair;
  /** The rows that have no link yet. */
  #sent: Rows;
  #received: Rows;
  #linksSeen = -1;

  constructor(pair: Pair) {
    this.#pair = pair;
    this.#sent = allRows(pair.sent.rows);
    this.#received = allRows(pair.received.rows);
  }

  /** Yields after each pass. */
  *run(): Generator<void> {
    const passes = [
      this.#prepare,
      this.#linkUnique,
      this.#linkEvenGroups,
      this.#learnFlows,
      this.#linkIdentical,
      this.#linkRepeats,
      this.#linkStreams,
      this.#linkRenumbered,
      this.#linkDatagrams,
      this.#linkShards,
      this.#linkAltered,
      this.#linkLookalikes,
    ];
    for (const pass of passes) {
      pass.call(this);
      yield;
    }
    this.#pair.clock.update();
  }

  #prepare(): void {
    const { sent, received, flows, sentEchoOf, receivedEchoOf, nextEcho } = this.#pair;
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

  /** A packet that each capture has just once is an anchor: it sets the clock, and shows what a NAT did to its flow. */
  #linkUnique(): void {
    const pair = this.#pair;
    const link = (sent: number, received: number): void => {
      pair.links.add(sent, received);
      pair.anchor(sent, received);
    };
    this.#join(ALL, (sent, received) => {
      if (sent.count === 1 && received.count === 1) link(sent.at(0), received.at(0));
    });
    this.#join(
      By.id | BYTES,
      (sent, received) => {
        if (this.#learn(sent, received) && sent.count === 1 && received.count === 1)
          link(sent.at(0), received.at(0));
      },
      this.#ifStrangers(),
    );
  }

  /** With no anchor at all, packets that are alike may still be as many in each capture, and keep their distances. */
  #linkEvenGroups(): void {
    const pair = this.#pair;
    if (pair.clock.isKnown) return;
    this.#join(ALL, (sent, received) => {
      if (sent.count !== received.count) return;
      const lagAt = (place: number): number => pair.clock.lagOf(sent.at(place), received.at(place));
      for (let place = 1; place < sent.count; place++)
        if (Math.abs(lagAt(place) - lagAt(place - 1)) > STEADY_LAG) return;
      for (let place = 0; place < sent.count; place++) {
        pair.links.add(sent.at(place), received.at(place));
        pair.anchor(sent.at(place), received.at(place));
      }
    });
  }

  /** Finds anchors for the flows that have none, because each of their packets was renumbered, cut or merged. */
  #learnFlows(): void {
    const pair = this.#pair;
    const { flows } = pair;
    const isAdrift: Filter = (side, row) => !flows.has(flows.originOf(side.flow.get(row)), Trait.anchored);
    const anchor: Visit = (sent, received) => {
      if (this.#learn(sent, received) && sent.count === 1 && received.count === 1)
        pair.anchor(sent.at(0), received.at(0));
    };
    this.#join(
      By.sequence | By.opening,
      anchor,
      (side, row) => side.isStreamData(row) && isAdrift(side, row),
    );
    this.#join(BYTES, anchor, isAdrift);
    this.#join(
      By.opening,
      (sent, received) => {
        const [a, b] = [sent.at(0), received.at(0)];
        if (sent.count > 1 || received.count > 1 || pair.common(a, b) < OPENING_LENGTH) return;
        if ((pair.sent.shape(a).isTcp && !isAdrift(pair.sent, a)) || !this.#learn(sent, received)) return;
        pair.anchor(a, b);
        if (pair.sent.isStreamData(a) && pair.received.isStreamData(b) && !pair.received.has(b, UNSOUND))
          flows.shift.set(pair.received.flow.get(b), pair.received.sequence(b) - pair.sent.sequence(a));
      },
      (side, row) => side.payloadReach >= OPENING_LENGTH && isAdrift(side, row),
    );
  }

  /** Whether the rows are all of one flow. If a NAT explains that, it is noted. */
  #learn(sent: Group, received: Group): boolean {
    const pair = this.#pair;
    const a = sent.at(0);
    const b = received.at(0);
    if (!isOneFlow(pair.sent, sent) || !isOneFlow(pair.received, received)) return false;
    if (pair.isSameFlow(a, b)) return true;
    const isTelling = pair.sent.header.get(a) !== 0 || pair.common(a, b) > 0 || pair.sent.id.get(a) > 0;
    if (!isTelling || !pair.mayBeTranslated(a, b)) return false;
    pair.flows.translate(pair.sent.flow.get(a), pair.received.flow.get(b));
    return true;
  }

  #linkIdentical(): void {
    this.#linkInOrder(ALL, ANY);
    this.#linkInOrder(By.id | BYTES, (a, b) => this.#pair.mayBeTranslated(a, b), this.#ifStrangers());
  }

  #linkRepeats(): void {
    const { received, links, receivedEchoOf } = this.#pair;
    this.#dropLinked();
    if (this.#received.length === 0) return;
    const keyOf = this.#keyOf(received, ALL);
    const linked = rowsWhere(
      allRows(received.rows),
      (row) => links.sentOf.get(row) !== 0 && !receivedEchoOf.get(row),
    );
    join({ rows: this.#received, keyOf }, { rows: linked, keyOf }, (repeats, firsts) => {
      for (let place = 0, nearest = 0; place < repeats.count; place++) {
        const repeat = repeats.at(place);
        while (nearest + 1 < firsts.count && firsts.at(nearest + 1) < repeat) nearest++;
        const sent = links.sentOf.get(firsts.at(nearest));
        // Otherwise it is a packet like this one, which SENT was not there to see.
        const isRepeat = this.#pair.clock.isTimely(sent, repeat) || this.#pair.hasTellingId(sent);
        if (isRepeat) links.add(sent, repeat, LinkKind.repeat);
      }
    });
  }

  /** A host may show a stream both before and after it cuts it, so each of its viewpoints gets all the bytes. */
  #linkStreams(): void {
    const { sent, received, links, receivedEchoOf } = this.#pair;
    this.#dropLinked();
    const rows = rowsWhere(this.#sent, (row) => sent.isStreamData(row));
    if (rows.length === 0) return;
    this.#pair.clock.update();
    const viewpointOf = (row: number): number => Math.min(sent.viewpoint.get(row), MAX_STREAM_VIEWPOINTS - 1);
    const arrivals = rowsWhere(
      sent.viewpoints > 1 ? allRows(received.rows) : this.#received,
      (row) => received.isStreamData(row) && !receivedEchoOf.get(row),
    );
    for (let viewpoint = 0; viewpoint < Math.min(sent.viewpoints, MAX_STREAM_VIEWPOINTS); viewpoint++) {
      const own = rowsWhere(rows, (row) => viewpointOf(row) === viewpoint);
      if (own.length === 0) continue;
      const pieces = new StreamPieces(this.#pair, own);
      for (const row of arrivals) {
        const holder = links.sentOf.get(row);
        if (holder === 0 || viewpointOf(holder) !== viewpoint) pieces.match(row);
      }
    }
  }

  /** Some NATs, translators and compact LISP give a packet a new identification. */
  #linkRenumbered(): void {
    const pair = this.#pair;
    const accepts: Test = (a, b) =>
      !pair.flows.has(pair.sent.flow.get(a), Trait.keepsIds) || this.#isNextInLine(a, b);
    this.#linkInOrder(By.flow | BYTES, accepts);
    this.#linkInOrder(
      BYTES,
      (a, b) => pair.mayBeTranslated(a, b) && pair.clock.isKnown && accepts(a, b),
      this.#ifStrangers(),
    );
  }

  #linkDatagrams(): void {
    const pair = this.#pair;
    const link: Visit = (sent, received) => {
      pair.clock.update();
      linkDatagramPieces(pair, sent, received, true);
      linkDatagramPieces(pair, sent, received, false);
    };
    this.#join(By.flow, link, (side, row) => side.shape(row).isUdp && !side.has(row, Mark.fragment));
  }

  /** A capture filter on ports keeps only first fragments, and so does a firewall at times. */
  #linkShards(): void {
    const pair = this.#pair;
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
    this.#dropLinked();
    if (
      !this.#sent.some((row) => isShard(sent, row)) &&
      !this.#received.some((row) => isShard(received, row))
    )
      return;
    this.#linkNearest(
      By.flow | By.id | By.header,
      distance,
      link,
      (side, row) => isShard(side, row) || !side.has(row, Mark.fragment),
    );
  }

  /** A packet with one part changed is known by the others. */
  #linkAltered(): void {
    const pair = this.#pair;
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
        return isKnown(a, b) || differences * 2 <= span.length ? differences : NEVER;
      };

    const hasOwnHeader: Test = (a, b) =>
      hasOwnId(a, b) || sent.header.get(a) !== 0 || received.has(b, UNSOUND);
    const withPayload = byPayload(hasOwnHeader);
    this.#linkNearest(By.flow | By.id | By.header | By.extent, withPayload, link);
    // Every packet of a translated flow may have been damaged, so that none showed the translation.
    this.#linkNearest(
      By.id | By.header | By.extent,
      (a, b) => {
        const isLikely = pair.mayBeTranslated(a, b) && pair.common(a, b) >= TELLING_LENGTH;
        return isLikely ? byPayload(hasOwnId)(a, b) : NEVER;
      },
      link,
      this.#ifStrangers(),
    );

    const withHeader = (a: number, b: number): number => {
      const isTelling = sent.length.get(a) >= TELLING_LENGTH && pair.mayBeTranslated(a, b);
      if (!isSameKind(a, b) || !(pair.isSameFlow(a, b) || isTelling || received.has(b, UNSOUND)))
        return NEVER;
      return hasOwnId(a, b) || received.has(b, UNSOUND) || this.#isNextInLine(a, b) ? 0 : NEVER;
    };
    this.#linkNearest(By.id | By.content | By.extent, withHeader, link);
    this.#linkNearest(By.flow | By.content | By.extent, withHeader, link);

    // What is left has another length, or was both renumbered and damaged.
    const withLength = (a: number, b: number): number => {
      const isFragment = sent.has(a, Mark.fragment) || received.has(b, Mark.fragment);
      const isLikely = hasOwnId(a, b) || received.has(b, UNSOUND) || this.#isNextInLine(a, b);
      return isLikely && !isFragment ? byPayload(hasOwnId)(a, b) : NEVER;
    };
    this.#linkNearest(By.flow | By.id, withLength, link);
    this.#linkNearest(By.flow | By.header, withLength, link);
  }

  /** Damage to a header can hide a packet's flow, or its whole core. Most of its bytes are still there. */
  #linkLookalikes(): void {
    const pair = this.#pair;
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
    this.#linkNearest(0, distance, (a, b) => links.add(a, b, LinkKind.lookalike));
  }

  /** Whether time and order both say that the two are one packet, where nothing in them does. */
  #isNextInLine(sent: number, received: number): boolean {
    const { clock } = this.#pair;
    return clock.isTimely(sent, received, true) && clock.order(sent, received) === 0;
  }

  /** A filter that spares a pass when no received flow could be a translation. */
  #ifStrangers(): Filter {
    const { received, flows } = this.#pair;
    this.#dropLinked();
    return this.#received.some((row) => flows.isStranger(received.flow.get(row))) ? ANY : NOTHING;
  }

  #linkInOrder(by: number, accepts: Test, filter?: Filter): void {
    const pair = this.#pair;
    this.#join(
      by,
      (sent, received) => {
        if (!pair.clock.isKnown && accepts(sent.at(0), received.at(0))) pair.clock.guess(sent, received);
        pair.clock.update();
        linkInOrder(pair, sent, received, accepts);
      },
      filter,
    );
  }

  #linkNearest(
    by: number,
    distance: (sent: number, received: number) => number,
    link: (sent: number, received: number) => void,
    filter?: Filter,
  ): void {
    this.#join(
      by,
      (sent, received) => {
        this.#pair.clock.update();
        linkNearest(this.#pair, sent, received, distance, link);
      },
      filter,
    );
  }

  #join(by: number, visit: Visit, filter: Filter = ANY): void {
    if (filter === NOTHING) return;
    const { sent, received, flows } = this.#pair;
    this.#dropLinked();
    const keyed = (side: Side, all: Rows, other: number): Keyed => {
      const isShared = (row: number): boolean =>
        !(by & By.flow) || flows.has(flows.originOf(side.flow.get(row)), other);
      return {
        rows: rowsWhere(all, (row) => isShared(row) && filter(side, row)),
        keyOf: this.#keyOf(side, by),
      };
    };
    const arrivals = keyed(received, this.#received, Trait.sent);
    if (arrivals.rows.length > 0) join(keyed(sent, this.#sent, Trait.received), arrivals, visit);
  }

  #keyOf(side: Side, by: number): KeyOf {
    const { flows } = this.#pair;
    return (row, key) => {
      key.start(by & By.flow ? flows.originOf(side.flow.get(row)) : 0);
      if (by & By.id) key.add(side.id.get(row));
      if (by & By.header) key.add(side.header.get(row));
      if (by & By.content) key.add(side.content.get(row));
      if (by & By.extent) key.add(side.extent(row));
      if (by & By.opening) key.add(side.opening(row, OPENING_LENGTH));
      if (by & By.sequence) key.add(side.sequence(row)).add(side.stamp(row));
      return key;
    };
  }

  #dropLinked(): void {
    const { links, sentEchoOf, receivedEchoOf } = this.#pair;
    if (links.count === this.#linksSeen) return;
    this.#linksSeen = links.count;
    this.#sent = rowsWhere(this.#sent, (row) => !links.first.get(row) && !sentEchoOf.get(row));
    this.#received = rowsWhere(this.#received, (row) => !links.sentOf.get(row) && !receivedEchoOf.get(row));
  }
}

function isOneFlow(side: Side, group: Group): boolean {
  const flow = side.flow.get(group.at(0));
  for (let place = 1; place < group.count; place++) if (side.flow.get(group.at(place)) !== flow) return false;
  return true;
}
