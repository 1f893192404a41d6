// What `port-mismatch` and `instance-mismatch` share. Two ends may differ on purpose, so a difference alone is no fault.

import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { ignoredIn, isFailing, refusalsOf, unheardLookups, unopenedAnswers } from './signs.ts';

/** Between two endpoints, this many settings that disagree are as good as all of them. */
const MAX_TRIED = 16;

/**
 * Yields each failing direction together with the opposite one that disagrees with it. `settingOf` gives the
 * setting on which they should agree.
 */
export function* disagreements(
  seen: Observations,
  settingOf: (direction: Direction) => unknown,
): Generator<[failing: Direction, opposite: Direction]> {
  for (const forward of new Set(seen.directions.map(({ from, to }) => seen.between(from, to)))) {
    const { from, to } = forward[0] as Direction;
    const back = seen.between(to, from).filter(({ packets }) => packets.count > 0);
    const [forwardSettings, backSettings] = [new Set(forward.map(settingOf)), new Set(back.map(settingOf))];
    const unshared = forward.filter((each) => !backSettings.has(settingOf(each)));
    // If one exchange works although its two directions differ, the ends are meant to differ.
    if (unshared.some(({ isProven }) => isProven)) continue;
    const opposites = back.filter((each) => !forwardSettings.has(settingOf(each))).slice(0, MAX_TRIED);
    for (const failing of unshared.filter((each) => isFailing(seen, each)).slice(0, MAX_TRIED)) {
      const opposite = opposites.find((other) => belongTogether(seen, failing, other));
      if (opposite) yield [failing, opposite];
    }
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
