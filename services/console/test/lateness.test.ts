import { UNTIMED } from '@underpass/fabric';
import { expect, test } from 'vitest';
import { Lateness } from '../src/traffic/lateness.ts';

/** Each group is a count of batches, how long they took, and how long their link was meant to hold them. */
function timingOf(groups) {
  const lateness = new Lateness();
  for (const [count, tripMs, heldMs] of groups)
    for (let left = count; left > 0; left--) lateness.add(tripMs, heldMs);
  return lateness.report();
}

test.each([
  ['a 20 ms link that takes 22', [[100, 22, 20]], true],
  ['a 20 ms link that takes 72', [[3, 72, 20]], false],
  ['two slow batches', [[2, 72, 20]], true],
  [
    'one late batch in ten',
    [
      [90, 1, 0],
      [10, 50, 0],
    ],
    true,
  ],
  [
    'more than one in ten',
    [
      [89, 1, 0],
      [11, 50, 0],
    ],
    false,
  ],
  [
    'one long stall',
    [
      [999, 1, 0],
      [1, 250, 0],
    ],
    false,
  ],
  ['50 ms added to a link of a second', [[100, 1050, 1000]], true],
  ['packets that waited for a mapping', [[100, 3000, UNTIMED]], true],
])('%s', (_, groups, trusted) => {
  expect(timingOf(groups).trusted).toBe(trusted);
});

test("the figures leave out the link's own time", () => {
  expect(
    timingOf([
      [3, 22, 20],
      [1, 50, 20],
    ]),
  ).toMatchObject({ samples: 4, lateShare: 0.25, meanLateMs: 9, worstLateMs: 30 });
});
