import { counted } from '@underpass/analysis/wording';
import { captureOtherEnd, tunnelDevice } from '../commands.ts';
import { addressText, versionOf } from '../observations/address.ts';
import { SMALLEST_MTU } from '../observations/conversation.ts';
import type { Direction, Errors, Route } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { sum } from '../observations/tally.ts';
import type { Step } from '../report.ts';
import { endsOf } from '../wording.ts';
import { type Cause, type Claim, evidence, type Remark } from './cause.ts';
import { ENOUGH, ignoredIn, isWatched } from './signs.ts';

/** The smallest MTU that IPv6 allows (RFC 8200), and so the lowest that is worth suggesting as a guess. */
const SAFE_MTU = 1280;
/** The IP header and the ICMP header, which ping's size leaves out. */
const PING_HEADERS = { 4: 28, 6: 48 } as const;
/** How unlikely it must be that random loss took just the large packets. */
const CHANCE = 0.002;
/** In seconds: how long a large packet must have gone unanswered. */
const PATIENCE = 0.35;

/** Only large packets fail. */
export const mtu: Cause = {
  name: 'mtu',
  explains: ['bad-path', 'tunnel-blocked', 'checksum', 'not-forwarded', 'unanswered', 'loss', 'reordering'],
  *find(seen) {
    if (seen.isMeasured) return;
    for (const direction of seen.directions) {
      const errors = direction.outerErrors.filter(({ refusal, mtu }) => refusal === 'too-big' && mtu > 0);
      const [lowest] = errors.sort((a, b) => a.mtu - b.mtu);
      const found = lowest
        ? reported(seen, direction, lowest)
        : isWatched(direction)
          ? lostOnTheWay(seen, direction)
          : (unanswered(seen, direction) ?? missingFromStream(seen, direction));
      if (found) yield found;
      else if (direction.fragments.count > 0) yield fragmented(direction);
    }
  },
};

function reported(
  seen: Observations,
  direction: Direction,
  { reporter, mtu, tally, rounds }: Errors,
): Claim | Remark {
  const { from, to } = endsOf(direction);
  const router = addressText(reporter);
  const hasAdapted =
    rounds <= 2 &&
    Math.max(direction.largeProvenAt, direction.fragments.count > 0 ? direction.fragments.lastTime : 0) >
      tally.lastTime;
  if (hasAdapted)
    return {
      direction,
      note: `${router} reported an MTU of ${mtu} between ${from} and ${to}, and ${from} adapted to it.`,
    };
  return {
    ...sizes(direction, mtu),
    confidence: 'sure',
    at: 'path',
    address: reporter,
    weight: Math.max(tally.count, direction.delivery?.lost.count ?? 0),
    summary: `${router} reports an MTU of ${mtu} on the way to ${to}, and ${from} ${rounds > 1 ? 'goes on sending' : 'sent'} larger packets.`,
    evidence: [
      evidence(
        direction,
        tally.packets,
        `${counted(tally.count, 'ICMP error')} from ${router}, saying "too big"`,
      ),
    ],
    steps: [lowerMtu(seen, direction, mtu)],
  };
}

function lostOnTheWay(seen: Observations, direction: Direction): Claim | undefined {
  const { delivery } = direction;
  if (!delivery) return undefined;
  const { largestArrived, lostBySize, lost, watched, lossRuns, losesFragments } = delivery;
  const large = [...lostBySize]
    .filter(([size]) => size > Math.max(largestArrived, SMALLEST_MTU))
    .sort(([a], [b]) => a - b);
  const count = sum(large, ([, tally]) => tally.count);
  const others = lost.count - count;
  // When the tunnel breaks for a while, it takes whatever is sent then, and that may be the only large packets.
  const otherLoss = Math.max(others / Math.max(1, watched - count), 1 - lossRuns / Math.max(1, others));
  if (!large[0] || count < ENOUGH || otherLoss ** count > CHANCE || largestArrived === 0) return undefined;
  const claim = mtuClaim(seen, direction, largestArrived, large[0][0]);
  const isFragmented = losesFragments || (direction.twin?.fragments.count ?? 0) > 0;
  const packets = large.flatMap(([, tally]) => tally.packets);
  return {
    ...claim,
    confidence: count > ENOUGH ? 'sure' : 'likely',
    weight: count,
    summary: `${claim.summary}${isFragmented ? ' They are fragmented, and something drops the fragments.' : ''}`,
    evidence: [evidence(direction, packets, `${counted(count, 'large packet')} that did not arrive`)],
  };
}

/** With one capture: a host that answers small requests does not answer large ones. */
function unanswered(seen: Observations, direction: Direction): Claim | undefined {
  const { largestAnswered, capture } = direction;
  const large = direction.oversized.filter(
    ({ stream }) =>
      stream.flow.wasAnswered || seen.host(capture, stream.target).answeredAt[stream.flow.kind] !== undefined,
  );
  const [first] = large;
  if (
    !first ||
    direction.isOneSided ||
    large.length < ENOUGH ||
    seen.captureOf(direction).duration - first.time < PATIENCE
  )
    return undefined;
  const streams = new Set(large.map(({ stream }) => stream));
  const smallFail = ignoredIn(seen, direction).some(
    (each) =>
      !streams.has(each) &&
      each.ignored >= ENOUGH &&
      each.target === first.stream.target &&
      each.waitingSize <= largestAnswered,
  );
  if (smallFail && direction.provenAt < first.time) return undefined;
  const { from, to } = endsOf(direction);
  const smallest = Math.min(...large.map(({ size }) => size));
  return {
    ...sizes(direction, largestAnswered),
    confidence: 'likely',
    at: 'path',
    weight: large.length,
    summary: `Outer packets of up to ${largestAnswered} bytes from ${from} to ${to} are answered, and none of ${smallest} bytes or more is.`,
    evidence: [
      evidence(
        direction,
        large.map(({ packet }) => packet),
        'large packets that got no answer',
      ),
    ],
    steps: [...bracket(seen, direction, largestAnswered, smallest), ...captureOtherEnd(seen, direction)],
  };
}

/** With one capture at the receiver: a TCP stream skips a full segment or more, and that data never comes. */
function missingFromStream(seen: Observations, direction: Direction): Claim | undefined {
  const stream = seen
    .streamsIn(direction)
    .find(
      (each) =>
        each.gap &&
        each
          .opposites()
          .some(
            ({ acknowledgment, lastTime }) =>
              acknowledgment === each.gap?.start && lastTime - each.gap.time > 1,
          ),
    );
  const { largestAnswered, largest } = direction;
  if (!stream?.gap || largest - direction.overhead >= stream.gap.length) return undefined;
  const { from, to } = endsOf(direction);
  const passes = Math.max(largest, largestAnswered);
  return {
    ...sizes(direction, passes),
    confidence: 'likely',
    at: 'path',
    weight: ENOUGH,
    summary: `Outer packets of up to ${passes} bytes get from ${from} to ${to}, but the full-sized segments of a TCP stream never do.`,
    evidence: [
      evidence(
        direction,
        [stream.gap.packet],
        `a segment that follows ${counted(stream.gap.length, 'byte')} that never came`,
      ),
    ],
    steps: [...bracket(seen, direction, passes), ...captureOtherEnd(seen, direction)],
  };
}

/** The finding for a path that is known to carry outer packets of `passes` bytes, and to lose those of `fails`. */
export function mtuClaim(seen: Observations, route: Route, passes: number, fails: number): Claim {
  const { from, to } = endsOf(route);
  return {
    ...sizes(route, passes),
    confidence: 'sure',
    at: 'path',
    weight: ENOUGH,
    summary: `Outer packets of up to ${passes} bytes get from ${from} to ${to}, and all those of ${fails} bytes or more are lost.`,
    evidence: [],
    steps: bracket(seen, route, passes, fails),
  };
}

function fragmented(direction: Direction): Remark {
  const { from, to } = endsOf(direction);
  const { fragments, largestFragment } = direction;
  return {
    direction,
    note: `${counted(fragments.count, 'outer packet')} from ${from} to ${to} went in fragments of up to ${largestFragment} bytes. That is slower, and some firewalls drop fragments.`,
  };
}

function sizes(direction: Route, mtu: number): Pick<Claim, 'direction' | 'mtu' | 'overlayMtu'> {
  const { overhead } = direction;
  return overhead > 0 && mtu > SMALLEST_MTU
    ? { direction, mtu, overlayMtu: mtu - overhead }
    : { direction, mtu };
}

function lowerMtu(seen: Observations, direction: Route, outer: number): Step {
  const { from, to } = endsOf(direction);
  const { overhead } = direction;
  if (overhead <= 0)
    return {
      text: `On ${from}, and likewise on ${to}, limit the route to the other end:`,
      command: `ip route replace ${to} via GATEWAY mtu ${outer}`,
    };
  return {
    text: `The tunnel adds ${overhead} bytes. On both ends, and on the hosts behind them, set the overlay's MTU to ${outer - overhead}:`,
    command: `ip link set ${tunnelDevice(seen, direction.from)} mtu ${outer - overhead}`,
  };
}

/** The path's MTU lies between the size that passes and the one that fails. */
function bracket(seen: Observations, direction: Route, passes: number, fails = 1500): Step[] {
  const { from, to } = endsOf(direction);
  const isNear = passes - direction.overhead >= Math.min(SAFE_MTU - 100, fails / 2);
  const guess = Math.min(SAFE_MTU + direction.overhead, fails - 100);
  const lower = lowerMtu(seen, direction, isNear ? passes : guess);
  const trial = Math.floor((Math.max(passes, isNear ? 0 : guess) + fails) / 2);
  const search = {
    text: `The path's MTU lies between ${passes} and ${fails}. To find it, vary this size on ${from}, which tests ${trial}:`,
    command: `ping -M do -c 3 -s ${trial - PING_HEADERS[versionOf(direction.to)]} ${to}`,
  };
  if (fails - passes <= 1) return [lower];
  return isNear
    ? [lower, search]
    : [search, { ...lower, text: `${lower.text.slice(0, -1)}, as a guess until then:` }];
}
