// Which sent row goes with which received one, among several that have the same key.

import type { Group } from './join.ts';
import type { Pair } from './pair.ts';
import { bisect } from './tables.ts';

/** How many sent rows on each side of the expected time are tried for a damaged packet. */
const NEIGHBOURS = 12;
const SMOOTHING = 0.25;

export type Test = (sent: number, received: number) => boolean;

/**
 * For packets that are all alike, so that only time and order tell them apart. It leaves no more of them unmatched
 * than it must, and those where the times fit worst.
 */
export function linkInOrder({ clock, links }: Pair, sent: Group, received: Group, accepts: Test): void {
  // Far from any anchor, the packets that have been linked are the only guide to a lag that wanders.
  let bias = 0;
  const misfit = (a: number, b: number): number => Math.abs(clock.error(a, b) - bias);
  for (let s = 0, r = 0; s < sent.count && r < received.count; ) {
    const a = sent.at(s);
    const b = received.at(r);
    const error = clock.error(a, b);
    const spare = sent.count - s - (received.count - r);
    if (!clock.isTimely(a, b) || !accepts(a, b)) {
      if (error > 0) s++;
      else r++;
    } else if (spare > 0 && misfit(sent.at(s + 1), b) < misfit(a, b)) s++;
    else if (spare < 0 && misfit(a, received.at(r + 1)) < misfit(a, b)) r++;
    else {
      links.add(sent.at(s++), received.at(r++));
      bias += (error - bias) * SMOOTHING;
    }
  }

  // A queue or a clock may have jumped between two anchors. Then the order is all there is.
  for (let s = 0, r = 0; s < sent.count && r < received.count; ) {
    const [a, b] = [sent.at(s), received.at(r)];
    if (links.first.get(a)) s++;
    else if (links.sentOf.get(b)) r++;
    else if (clock.order(a, b) < 0) r++;
    else if (clock.order(a, b) > 0 || !accepts(a, b)) s++;
    else links.add(a, b);
  }
}

/**
 * For packets that have changed. Each received row takes the sent one of about its time that differs least.
 * `distance` is infinite for two that cannot be the same.
 */
export function linkNearest(
  { clock, links }: Pair,
  sent: Group,
  received: Group,
  distance: (sent: number, received: number) => number,
  link: (sent: number, received: number) => void,
): void {
  let after = 0;
  for (let r = 0; r < received.count; r++) {
    const b = received.at(r);
    const middle = clock.isKnown ? bisect(sent.count, (place) => clock.error(sent.at(place), b) <= 0) : after;
    const best = { place: -1, distance: Number.POSITIVE_INFINITY, error: 0 };
    const consider = (place: number): void => {
      const a = sent.at(place);
      if (links.first.get(a) || !clock.isPlausible(a, b)) return;
      const found = distance(a, b);
      const error = Math.abs(clock.error(a, b)) + Math.abs(clock.order(a, b));
      if (found < best.distance || (found === best.distance && error < best.error))
        Object.assign(best, { place, distance: found, error });
    };
    const end = Math.min(sent.count, middle + NEIGHBOURS);
    for (let place = Math.max(0, middle - NEIGHBOURS); place < end; place++) consider(place);
    // In a burst, the next in order is a better guess than the time is.
    if (after < sent.count && Math.abs(after - middle) >= NEIGHBOURS) consider(after);
    if (best.place < 0) continue;
    link(sent.at(best.place), b);
    after = best.place + 1;
  }
}
