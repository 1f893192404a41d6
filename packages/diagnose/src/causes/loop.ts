import { counted } from '@underpass/analysis/wording';
import { tunnelDevice } from '../commands.ts';
import { addressText } from '../observations/address.ts';
import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { duration, endsOf } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';

/** A packet is wrapped again and again, or it circles between endpoints. */
export const loop: Cause = {
  name: 'loop',
  explains: 'all',
  *find(seen) {
    for (const direction of seen.directions) {
      // A tunnel that is nested once in its own kind is odd, but it is no loop if it works.
      const isRewrapped = direction.mostWraps > (seen.isProven(direction) ? 2 : 1);
      if (isRewrapped) yield rewrapping(direction);
      else if (direction.circling.count > 0) yield circling(seen, direction);
    }
  },
};

function rewrapping(direction: Direction): Claim {
  const { from, to } = endsOf(direction);
  const { rewrapped, mostWraps, overhead } = direction;
  const growth = overhead > 0 ? `, and grow by ${overhead} bytes each time` : '';
  return {
    direction,
    confidence: mostWraps > 2 ? 'sure' : 'likely',
    at: 'sender',
    weight: rewrapped.count,
    summary: `${from} routes the tunnel's own packets back into it. They are wrapped up to ${mostWraps} times${growth}.`,
    evidence: [
      evidence(
        direction,
        rewrapped.packets,
        `${counted(rewrapped.count, 'packet')} wrapped more than once for ${to}`,
      ),
    ],
    steps: [
      {
        text: `On ${from}, see which route leads to ${to}. It must not use the tunnel device:`,
        command: `ip route get ${to}`,
      },
      {
        text: 'Give that endpoint a route of its own through the underlay:',
        command: `ip route replace ${to} via GATEWAY`,
      },
    ],
  };
}

function circling(seen: Observations, direction: Direction): Claim {
  const { from, to } = endsOf(direction);
  const { circling: tally, flooded, packets } = direction;
  const related = seen.directions.filter((other) => other.circling.count > 0);
  const passes = related.reduce(
    (total, each) => total + (each.capture === direction.capture ? each.circling.count : 0),
    0,
  );
  const isBroadcast = flooded * 2 > Math.min(packets.count, tally.count);
  const [busiest] = seen.streamsIn(direction).toSorted((a, b) => b.packets - a.packets);
  return {
    direction,
    related,
    confidence: 'sure',
    at: 'unknown',
    weight: passes,
    summary: `The same ${isBroadcast ? 'broadcast' : 'packet'} keeps coming round. Copies passed between ${from} and ${to} ${counted(passes, 'more time')} in ${duration(tally.lastTime - tally.firstTime)}.`,
    evidence: [evidence(direction, tally.packets, 'packets that had been round before')],
    steps: isBroadcast
      ? [
          {
            text: `On ${from} and ${to}, look for a second link between the two bridges, or for a tunnel port with hairpin on:`,
            command: 'bridge -d link show',
          },
          {
            text: 'A bridge must not flood frames from the tunnel back into it. If hairpin is on:',
            command: `bridge link set dev ${tunnelDevice(seen, direction.from)} hairpin off`,
          },
        ]
      : [
          {
            text: `${from} and ${to} each route this address to the other. On both:`,
            command: `ip route get ${busiest ? addressText(busiest.target) : 'ADDRESS'}`,
          },
        ],
  };
}
