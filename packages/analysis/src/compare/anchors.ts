// The first passes, which find what is certain. They set the clock, and show which flows a NAT has made of which.

import { type Flows, Trait } from './flows.ts';
import type { Group } from './join.ts';
import { ALL, BYTES, By, type Filter, type Leftovers, OPENING_LENGTH, type Visit } from './leftovers.ts';
import { spanOf } from './pair.ts';
import { UNSOUND } from './reading.ts';
import type { Side } from './side.ts';
import { Ints } from './tables.ts';

/** In seconds: how much the lag may change from one packet to the next, among those that are matched by count. */
const STEADY_LAG = 0.01;
/** In seconds: far less than any NAT waits before it reuses a port. */
const QUIET = 0.1;

/** A packet that each capture has just once is an anchor. */
export function linkUnique(left: Leftovers): void {
  const { pair } = left;
  const link: Visit = (sent, received) => {
    if (
      !pair.isVerified(sent.at(0), received.at(0)) ||
      !learn(left, sent, received) ||
      sent.count > 1 ||
      received.count > 1
    )
      return;
    pair.links.add(sent.at(0), received.at(0));
    pair.anchor(sent.at(0), received.at(0));
  };
  left.join(ALL, (sent, received) => {
    if (sent.count === 1 && received.count === 1) link(sent, received);
  });
  left.join(By.id | BYTES, link, left.ifStrangers());
}

/** With no anchor at all, packets that are alike may still be as many in each capture, and keep their distances. */
export function linkEvenGroups(left: Leftovers): void {
  const { pair } = left;
  if (pair.clock.isKnown) return;
  left.join(ALL, (sent, received) => {
    if (sent.count !== received.count || !pair.isVerified(sent.at(0), received.at(0))) return;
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
export function learnFlows(left: Leftovers): void {
  const { pair } = left;
  const { flows } = pair;
  const isAdrift: Filter = (side, row) => !flows.has(flows.originOf(side.flow.get(row)), Trait.anchored);
  const anchor: Visit = (sent, received) => {
    if (learn(left, sent, received) && sent.count === 1 && received.count === 1)
      pair.anchor(sent.at(0), received.at(0));
  };
  left.join(By.sequence | By.opening, anchor, (side, row) => side.isStreamData(row) && isAdrift(side, row));
  left.join(
    BYTES,
    (sent, received) => {
      const [a, b] = [sent.at(0), received.at(0)];
      if (pair.isVerified(a, b) && !pair.areIndistinct(a, b)) anchor(sent, received);
    },
    isAdrift,
  );
  left.join(
    By.opening,
    (sent, received) => {
      const [a, b] = [sent.at(0), received.at(0)];
      if (sent.count > 1 || received.count > 1 || pair.common(a, b) < OPENING_LENGTH) return;
      if (pair.differences(a, b, spanOf(OPENING_LENGTH), 1) > 0) return;
      if ((pair.sent.shape(a).isTcp && !isAdrift(pair.sent, a)) || !learn(left, sent, received)) return;
      pair.anchor(a, b);
      if (pair.sent.isStreamData(a) && pair.received.isStreamData(b) && !pair.received.has(b, UNSOUND))
        flows.shift.set(pair.received.flow.get(b), pair.received.sequence(b) - pair.sent.sequence(a));
    },
    (side, row) => side.payloadReach >= OPENING_LENGTH && !side.isBlind(row) && isAdrift(side, row),
  );
}

/** Whether the rows are all of one flow. If a NAT explains that, it is noted. */
function learn(left: Leftovers, sent: Group, received: Group): boolean {
  const { pair } = left;
  const a = sent.at(0);
  const b = received.at(0);
  if (!isOneFlow(pair.flows, pair.sent, sent) || !isOneFlow(pair.flows, pair.received, received))
    return false;
  if (pair.isSameFlow(a, b)) return true;
  const isTelling = pair.sent.header.get(a) !== 0 || pair.common(a, b) > 0 || pair.sent.id.get(a) > 0;
  if (!isTelling || !pair.mayBeTranslated(a, b)) return false;
  pair.flows.translate(pair.sent.flow.get(a), pair.received.flow.get(b));
  return true;
}

function isOneFlow(flows: Flows, side: Side, group: Group): boolean {
  const flowAt = (place: number): number => flows.baseOf(side.flow.get(group.at(place)));
  for (let place = 1; place < group.count; place++) if (flowAt(place) !== flowAt(0)) return false;
  return true;
}

/**
 * A NAT gives an outside port to another inside flow once the first has ended or gone quiet. So a flow that only
 * RECEIVED has is split wherever that may have happened, and each part learns its own origin.
 */
export function splitStrangers({ pair: { received, flows } }: Leftovers): void {
  const lastRow = new Ints();
  for (let row = 1; row <= received.rows; row++) {
    const flow = received.flow.get(row);
    if (!flows.isStranger(flow)) continue;
    const last = lastRow.get(flow);
    lastRow.set(flow, row);
    if (last === 0) continue;
    const isNew = received.time.get(row) - received.time.get(last) > QUIET || received.isSyn(row);
    received.flow.set(row, isNew ? flows.split(flow) : received.flow.get(last));
  }
}

/** A part that has shown no origin of its own takes that of the part before it, or else of the one after. */
export function inheritOrigins({ pair: { received, flows } }: Leftovers): void {
  for (const step of [1, -1]) {
    const neighbour = new Ints();
    for (let row = step > 0 ? 1 : received.rows; row >= 1 && row <= received.rows; row += step) {
      const flow = received.flow.get(row);
      const known = neighbour.get(flows.baseOf(flow));
      if (flows.originOf(flow) !== flow) neighbour.set(flows.baseOf(flow), flow);
      else if (known) flows.translate(flows.originOf(known), flow, flows.shift.get(known));
    }
  }
}
