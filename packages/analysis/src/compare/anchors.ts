// The first passes, which find what is certain. They set the clock, and show which flows a NAT has made of which.

import { Trait } from './flows.ts';
import type { Group } from './join.ts';
import { ALL, BYTES, By, type Filter, type Leftovers, OPENING_LENGTH, type Visit } from './leftovers.ts';
import { spanOf } from './pair.ts';
import { UNSOUND } from './reading.ts';
import type { Side } from './side.ts';

/** In seconds: how much the lag may change from one packet to the next, among those that are matched by count. */
const STEADY_LAG = 0.01;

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
      if (pair.isVerified(sent.at(0), received.at(0))) anchor(sent, received);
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
    (side, row) => side.payloadReach >= OPENING_LENGTH && isAdrift(side, row),
  );
}

/** Whether the rows are all of one flow. If a NAT explains that, it is noted. */
function learn(left: Leftovers, sent: Group, received: Group): boolean {
  const { pair } = left;
  const a = sent.at(0);
  const b = received.at(0);
  if (!isOneFlow(pair.sent, sent) || !isOneFlow(pair.received, received)) return false;
  if (pair.isSameFlow(a, b)) return true;
  const isTelling = pair.sent.header.get(a) !== 0 || pair.common(a, b) > 0 || pair.sent.id.get(a) > 0;
  if (!isTelling || !pair.mayBeTranslated(a, b)) return false;
  pair.flows.translate(pair.sent.flow.get(a), pair.received.flow.get(b));
  return true;
}

function isOneFlow(side: Side, group: Group): boolean {
  const flow = side.flow.get(group.at(0));
  for (let place = 1; place < group.count; place++) if (side.flow.get(group.at(place)) !== flow) return false;
  return true;
}
