// `tcpdump -i any` shows a packet once on each device that it passes: a veth, a bridge, a tunnel, a NIC.

import { type Flows, Trait } from './flows.ts';
import { allRows, type Group, join } from './join.ts';
import type { Side } from './side.ts';
import type { Key } from './tables.ts';

/** In seconds: how long a host may hold a packet between two devices, and between two that cannot be told apart. */
const LONGEST_STAY = 0.05;
const LONGEST_BLURRED_STAY = 0.0002;
/** How many packets with the same bytes may be passing through at once. */
const MAX_OPEN = 32;

/** Calls `note` for each row that shows an earlier one again. */
export function findEchoes(side: Side, flows: Flows, note: (echo: number, first: number) => void): void {
  if (side.viewpoints < 2 && !side.isBlurred) return;
  const keyOf = (row: number, key: Key): Key =>
    key.start(side.id.get(row)).add(side.header.get(row)).add(side.content.get(row)).add(side.extent(row));
  const all = { rows: allRows(side.rows), keyOf };

  /** Whether its bytes alone would tell it from another packet. */
  const isDistinct = (row: number): boolean =>
    side.shape(row).isTcp || flows.has(side.flow.get(row), Trait.countsIds);
  const repeats = (row: number, seen: readonly number[]): boolean => {
    const first = seen[0] ?? 0;
    const stay = Math.abs(side.time.get(row) - side.time.get(first));
    if (stay > LONGEST_STAY || (side.flow.get(row) !== side.flow.get(first) && !isDistinct(first)))
      return false;
    if (seen.every((other) => side.viewpoint.get(other) !== side.viewpoint.get(row))) return true;
    return side.isBlurred && stay <= LONGEST_BLURRED_STAY && isDistinct(first) && seen.length < MAX_OPEN;
  };

  join(all, all, (group: Group) => {
    if (group.count < 2) return;
    const open: number[][] = [];
    for (let place = 0; place < group.count; place++) {
      const row = group.at(place);
      const seen = open.find((rows) => repeats(row, rows));
      if (seen) note(row, seen[0] ?? 0);
      if (seen) seen.push(row);
      else if (open.push([row]) > MAX_OPEN) open.shift();
    }
  });
}
