import type { Arena } from '@underpass/dataplane';
import { Firewall } from './boxes/firewall.ts';
import { checkLink } from './check.ts';
import { type Damage, flipBit } from './faults.ts';
import type { Direction } from './frame.ts';
import { Path } from './path.ts';
import { inFull, kindOf, type LinkEnds, type LinkSettings, linkFrom } from './settings.ts';

/** The firewall at each place of `via` that has one. */
export type Firewalls = readonly (Firewall | undefined)[];

export function createFirewalls({ via }: LinkSettings): Firewalls {
  return via.map((box) => (kindOf(box) === 'firewall' ? new Firewall(inFull(box)) : undefined));
}

/**
 * Makes a link's two directions: from its first end, and from its second. To change a setting, make new ones,
 * and pass the same `firewalls` if they are to remember their flows. `damage` is what corruption does to a
 * frame. Throws a RangeError if the settings cannot work.
 */
export function createLink(
  arena: Arena,
  link: LinkSettings,
  ends: LinkEnds,
  damage: Damage = flipBit,
  firewalls: Firewalls = createFirewalls(link),
): readonly [Path, Path] {
  const [problem] = checkLink(link, ends);
  if (problem) throw new RangeError(`${problem.path.join('.')}: ${problem.message}`);
  const pathFrom = (direction: Direction, reverse: () => Path): Path =>
    new Path({
      arena,
      link: linkFrom(link, ends[direction].name),
      ends,
      damage,
      firewalls,
      direction,
      reverse,
    });
  const forward: Path = pathFrom(0, () => backward);
  const backward: Path = pathFrom(1, () => forward);
  return [forward, backward];
}
