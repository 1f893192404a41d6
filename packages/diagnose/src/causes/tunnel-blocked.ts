import { counted } from '@underpass/analysis/wording';
import { allowTunnel, captureCommand, tracePath } from '../commands.ts';
import type { Delivery, Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { duration, endsOf, portText } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { countIgnored, ENOUGH, ignoredIn, isWatched } from './signs.ts';

/** How unlikely it must be that the random loss seen earlier took all of the last packets. */
const CHANCE = 0.001;
/** In seconds. A shorter break at the end of a capture may be one burst. */
const SHORTEST_BREAK = 0.35;

/** The tunnel's packets leave one end, and none reaches the other. It takes a capture at each end to see that. */
export const tunnelBlocked: Cause = {
  name: 'tunnel-blocked',
  explains: 'all',
  *find(seen) {
    for (const direction of seen.directions) {
      const { delivery } = direction;
      if (!delivery) continue;
      const found = seen.hasArrived(direction)
        ? fromSomeTime(seen, direction, delivery)
        : throughout(seen, direction, delivery);
      if (found) yield found;
    }
  },
};

function throughout(seen: Observations, direction: Direction, { lost, tail }: Delivery): Claim | undefined {
  const far = seen.captureOf({ capture: 1 - direction.capture });
  const ignored = countIgnored(ignoredIn(seen, direction));
  const isSilent = far.packets === 0 && tail.count >= ENOUGH && direction.answers === 0;
  const areAnswersMissed =
    direction.answers >= ENOUGH &&
    seen
      .between(direction.to, direction.from)
      .some(
        (back) => back.capture === far.index && back.twin && countIgnored(ignoredIn(seen, back)) >= ENOUGH,
      );
  if (direction.isProven || !(ignored >= ENOUGH || lost.count >= ENOUGH || isSilent || areAnswersMissed))
    return undefined;
  // A capture that shows no tunnel may have been taken at another of this node's peers.
  const isPlaced = seen.homeOf(far.index).has(direction.to);
  const hasOtherPeers = seen.directions.some(
    (each) => each.from === direction.from && each.to !== direction.to && each.isProven,
  );
  if (!isPlaced && hasOtherPeers && (ignored < ENOUGH || direction.flooded === direction.packets.count))
    return undefined;

  const { from, to } = endsOf(direction);
  const { count, packets } = direction.packets;
  const wasRunning = lost.count > 0 || far.tunnelled > 0;
  const doubt = far.packets === 0 ? 'is empty' : far.tunnelled === 0 ? 'holds no tunnel packet' : undefined;
  return {
    direction,
    confidence: isPlaced && wasRunning ? 'sure' : 'likely',
    at: 'path',
    weight: count,
    summary: `None of the ${counted(count, 'packet')} that ${from} sent to ${to}, ${portText(direction)}, arrived.${doubt ? ` The other capture ${doubt}, so it may also have missed them.` : ''}`,
    evidence: [evidence(direction, packets, 'packets that the other capture lacks')],
    steps: [
      allowTunnel(direction),
      doubt
        ? {
            text: `To rule out a wrong device or filter, capture again on ${to}:`,
            command: captureCommand(direction.from),
          }
        : { text: `To see how far they get, on ${from}:`, command: tracePath(direction) },
    ],
  };
}

function fromSomeTime(
  seen: Observations,
  direction: Direction,
  { tail, lost, watched }: Delivery,
): Claim | undefined {
  if (!isWatched(direction) || tail.count <= ENOUGH || tail.lastTime - tail.firstTime < SHORTEST_BREAK)
    return undefined;
  // Answers to those packets would show that they arrived, and that the other capture had stopped.
  if (direction.provenAt > tail.firstTime) return undefined;
  const wasRunning = lost.count > 0 && lost.lastTime >= tail.lastTime;
  const ignored = ignoredIn(seen, direction).filter(
    ({ target, lastTime }) => lastTime >= tail.firstTime && seen.host(direction.capture, target).hasAnswered,
  );
  if (!wasRunning && countIgnored(ignored) <= ENOUGH) return undefined;
  const inTail = wasRunning ? tail.count : 0;
  const earlierLoss = Math.max(0, lost.count - inTail) / Math.max(1, watched - inTail);
  if (earlierLoss ** tail.count > CHANCE) return undefined;
  const { from, to } = endsOf(direction);
  return {
    direction,
    confidence: wasRunning ? 'sure' : 'likely',
    at: 'path',
    weight: tail.count,
    summary: `Packets from ${from} to ${to}, ${portText(direction)}, stopped arriving ${duration(tail.firstTime)} into the capture. None of the last ${tail.count} did.`,
    evidence: [evidence(direction, tail.packets, 'the first packets that did not arrive')],
    steps: [
      { text: `To see how far they get, on ${from}:`, command: tracePath(direction) },
      allowTunnel(direction),
    ],
  };
}
