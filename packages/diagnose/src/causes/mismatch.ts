// What `port-mismatch` and `instance-mismatch` share. Two ends may differ on purpose, so a difference alone is no fault.

import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { ignoredIn, isFailing, refusalsOf, unheardLookups, unopenedAnswers } from './signs.ts';

/**
 * Yields each failing direction together with the opposite one that disagrees with it. `settingOf` gives the
 * setting on which they should agree.
 */
export function* disagreements(
  seen: Observations,
  settingOf: (direction: Direction) => unknown,
): Generator<[failing: Direction, opposite: Direction]> {
  for (const direction of seen.directions) {
    if (!isFailing(seen, direction)) continue;
    const forward = seen.between(direction.from, direction.to);
    const back = seen.between(direction.to, direction.from).filter(({ packets }) => packets.count > 0);
    const isShared = (each: Direction): boolean => back.some((other) => settingOf(other) === settingOf(each));
    // Cilium puts the sender's identity in the VNI, so there the two directions differ and work.
    if (isShared(direction) || forward.some((each) => each.isProven && !isShared(each))) continue;
    const opposite = back.find(
      (other) =>
        forward.every((each) => settingOf(each) !== settingOf(other)) &&
        belongTogether(seen, direction, other),
    );
    if (opposite) yield [direction, opposite];
  }
}

/** Two endpoints may share many tunnels, so the two directions must be shown to serve the same hosts. */
function belongTogether(seen: Observations, failing: Direction, opposite: Direction): boolean {
  if (refusalsOf(failing).length > 0) return true;
  const answers = [...unheardLookups(seen, failing), ...unopenedAnswers(seen, failing)];
  const senders = new Set(seen.streamsIn(opposite).map(({ source }) => source));
  if ([...ignoredIn(seen, failing), ...answers].some(({ target }) => senders.has(target))) return true;
  const all = [...seen.between(failing.from, failing.to), ...seen.between(failing.to, failing.from)];
  return all.every((each) => !each.isProven);
}
