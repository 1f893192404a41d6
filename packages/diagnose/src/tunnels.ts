// The report's list of tunnels.

import { addressText } from './observations/address.ts';
import type { Direction } from './observations/model.ts';
import type { Observations } from './observations/observations.ts';
import { identityOf } from './observations/placement.ts';
import { NONE } from './observations/sighting.ts';
import { entryOf, sum } from './observations/tally.ts';
import { pairOf } from './ranking.ts';
import type { DirectionReport, TunnelReport, TunnelState } from './report.ts';

const ORDER: readonly TunnelState[] = ['faulty', 'unproven', 'answered', 'flooding', 'mirror'];

export interface Tunnel {
  readonly pair: string;
  /** Those of both captures. */
  readonly directions: readonly Direction[];
  readonly report: TunnelReport;
}

/** `faulty` and `doubted` hold the pairs of endpoints that have a finding, and those that may not be called healthy. */
export function listTunnels(
  seen: Observations,
  faulty: ReadonlySet<string>,
  doubted: ReadonlySet<string>,
): Tunnel[] {
  const groups = new Map<string, Direction[]>();
  for (const direction of [...seen.directions, ...seen.mirrors])
    entryOf(groups, `${direction.plane} ${pairOf(direction)}`, () => []).push(direction);
  const mirrors = new Set(seen.mirrors);
  const tunnels = [...groups.values()].map((directions): Tunnel => {
    const first = directions[0] as Direction;
    const pair = pairOf(first);
    const ends = [first.from, first.to].sort((a, b) => (rankOf(a) < rankOf(b) ? -1 : 1)).map(addressText) as [
      string,
      string,
    ];
    const state = mirrors.has(first)
      ? 'mirror'
      : faulty.has(pair)
        ? 'faulty'
        : doubted.has(pair)
          ? 'unproven'
          : stateOf(seen, directions);
    return {
      pair,
      directions,
      report: { plane: first.plane, ends, state, directions: reportsOf(directions, ends[0]) },
    };
  });
  const packetsOf = ({ report }: Tunnel): number => sum(report.directions, ({ packets }) => packets);
  return tunnels.sort(
    (a, b) =>
      ORDER.indexOf(a.report.state) - ORDER.indexOf(b.report.state) ||
      packetsOf(b) - packetsOf(a) ||
      (a.pair < b.pair ? -1 : 1),
  );
}

function rankOf(address: number | string): number | string {
  return typeof address === 'number' ? address >>> 0 : address;
}

function stateOf(seen: Observations, directions: readonly Direction[]): TunnelState {
  if (directions.some((each) => seen.isProven(each) || each.answers > 0)) return 'answered';
  return directions.every(({ flooded, packets }) => flooded >= packets.count) ? 'flooding' : 'unproven';
}

/** A direction that both captures saw is listed once, with what its sender sent. */
function reportsOf(directions: readonly Direction[], firstEnd: string): DirectionReport[] {
  const chosen = new Map<string, Direction>();
  for (const direction of directions) {
    const other = chosen.get(identityOf(direction));
    const isBetter =
      !other || direction.delivery || (!other.delivery && direction.packets.count > other.packets.count);
    if (isBetter) chosen.set(identityOf(direction), direction);
  }
  return [...chosen.values()]
    .map(
      ({ from, to, port, instance, packets, delivery, twin }): DirectionReport => ({
        from: addressText(from),
        to: addressText(to),
        ...(port !== NONE && { port }),
        ...(instance !== NONE && { instance }),
        packets: packets.count,
        ...(delivery && twin && { lost: delivery.lost.count }),
      }),
    )
    .sort(
      (a, b) =>
        Number(b.from === firstEnd) - Number(a.from === firstEnd) ||
        (a.instance ?? 0) - (b.instance ?? 0) ||
        (a.port ?? 0) - (b.port ?? 0),
    );
}
