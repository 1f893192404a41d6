import type { Arena } from '@underpass/dataplane';
import { checkLink } from './check.ts';
import { type Damage, flipBit } from './faults.ts';
import { Path } from './path.ts';
import type { LinkEnds, LinkSettings } from './settings.ts';

/**
 * A link's two directions: from its first end, and from its second. To change a setting, make new ones.
 * `damage` is what corruption does to a frame. Throws a RangeError if the settings cannot work.
 */
export function createLink(
  arena: Arena,
  link: LinkSettings,
  ends: LinkEnds,
  damage: Damage = flipBit,
): readonly [Path, Path] {
  const [problem] = checkLink(link, ends);
  if (problem) throw new RangeError(`${problem.path.join('.')}: ${problem.message}`);
  const shared = { arena, link, ends, damage };
  const forward: Path = new Path({ ...shared, direction: 0, reverse: () => backward });
  const backward: Path = new Path({ ...shared, direction: 1, reverse: () => forward });
  return [forward, backward];
}
