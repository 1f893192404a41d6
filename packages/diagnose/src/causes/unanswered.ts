import { allowTunnel, captureCommand, captureOtherEnd, showTunnel } from '../commands.ts';
import { addressText } from '../observations/address.ts';
import type { Direction, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { hasPassedRouter } from '../observations/placement.ts';
import { NONE } from '../observations/sighting.ts';
import type { Confidence, Step } from '../report.ts';
import { duration, endsOf, instanceText, portText, requestsText, targetsText } from '../wording.ts';
import { type Cause, type Claim, evidence, type Remark } from './cause.ts';
import {
  countIgnored,
  ENOUGH,
  ignoredEvidence,
  ignoredIn,
  lastDeviceOf,
  packetsOf,
  unheardLookups,
  unopenedAnswers,
} from './signs.ts';

/** In seconds. On a tunnel that has worked, a request that is younger than this may yet be answered. */
const PATIENCE = 0.35;

interface Silence {
  readonly streams: readonly Stream[];
  readonly confidence: Confidence;
  /** What else is known, as a sentence. */
  readonly context: string;
}

/**
 * Requests get no answer, and nothing more specific shows why. One silent host behind a tunnel that otherwise works
 * is no fault of the overlay: it may be absent, or it may ignore such requests.
 */
export const unanswered: Cause = {
  name: 'unanswered',
  explains: ['loss'],
  *find(seen) {
    for (const direction of seen.directions) {
      const { duration: end } = seen.captureOf(direction);
      const wait = direction.isProven ? PATIENCE + 2 * direction.quickestAnswer : 0;
      const overdue = ignoredIn(seen, direction).filter(
        ({ ignoredSince }) => end - ignoredSince >= (Number.isFinite(wait) ? wait : PATIENCE),
      );
      const streams = overdue.filter(({ target }) =>
        seen.captures.every(({ index }) => !seen.host(index, target).isAbsent),
      );
      const silence = countIgnored(streams) >= ENOUGH ? silenceOf(seen, direction, streams) : undefined;
      if (silence) yield claim(seen, direction, silence);
      else yield* unheard(seen, direction);
      const silent = [
        ...overdue.filter(({ ignored }) => ignored >= ENOUGH),
        ...seen.streamsIn(direction).filter(({ target }) => seen.host(direction.capture, target).isAbsent),
      ];
      if (!silence && silent.length > 0)
        yield {
          direction,
          note: `Requests for ${targetsText(silent)} got no answer. Such a host may be absent, or may ignore them.`,
        };
    }
  },
};

/** The answers were sent, and there is a sign that they did not get to the host that asked. */
function* unheard(seen: Observations, direction: Direction): Generator<Claim | Remark> {
  const { from, to } = endsOf(direction);
  const unopened = unopenedAnswers(seen, direction);
  if (unopened[0]) {
    yield {
      direction,
      confidence: 'likely',
      at: 'receiver',
      device: lastDeviceOf(seen, direction.capture, unopened[0]),
      weight: direction.answers,
      summary: `The answers from ${from} reach ${to}, and do not come out of its tunnel device.`,
      evidence: [evidence(direction, packetsOf(unopened), 'answers that went no further')],
      steps: atReceiver(seen, direction, unopened[0]),
    };
  } else if (unheardLookups(seen, direction).length > 0) {
    yield {
      direction,
      isDoubt: true,
      note: `Hosts behind ${to} repeat address lookups that ${from} has answered, so they may not hear the answers.`,
    };
  }
}

function silenceOf(
  seen: Observations,
  direction: Direction,
  streams: readonly Stream[],
): Silence | undefined {
  const hostOf = ({ target }: Stream) => seen.host(direction.capture, target);
  const { tcp, udp, echo } = direction.answered;
  const { to } = endsOf(direction);
  const some = (
    chosen: readonly Stream[],
    confidence: Confidence,
    context: string,
    least = ENOUGH,
  ): Silence | undefined =>
    countIgnored(chosen) >= least ? { streams: chosen, confidence, context } : undefined;
  const requests = streams.filter(({ flow, isFlooded }) => flow.kind !== 'neighbour' && !isFlooded);

  const sender = direction.twin?.delivery ? direction.twin.answered : direction.answered;
  if (tcp + udp + echo + sender.tcp + sender.udp + sender.echo === 0) {
    const isAnythingAnswered = seen.directions.some(
      (each) =>
        each.isProven &&
        each.capture === direction.capture &&
        (each.from === direction.from || each.to === direction.from),
    );
    if (!isAnythingAnswered) return some(streams, 'likely', `Nothing that was sent to ${to} was answered.`);
    const isServed = seen
      .between(direction.from, direction.to)
      .some(
        (other) =>
          other.isProven &&
          other.instance !== direction.instance &&
          requests.some((each) =>
            hostOf(each).sent.some(
              (sent) =>
                sent.direction?.from === direction.to &&
                sent.direction.instance !== other.instance &&
                sent.answers > 0,
            ),
          ),
      );
    // The same host answers under other VNIs, and with yet another, so here the VNI is an identity and no network.
    if (isServed) return undefined;
    // Its answers to the other end may be getting through, so a silent host must be known to be there.
    const present =
      direction.answers > 0 || direction.isProven
        ? requests.filter((each) => hostOf(each).sent.length > 0)
        : requests;
    return some(
      present,
      'likely',
      direction.isProven
        ? 'Only address lookups were answered.'
        : `Nothing that was sent to ${to} was answered.`,
    );
  }
  const stopped = requests.filter(
    (each) =>
      each.lastTime > direction.provenAt + PATIENCE &&
      hostOf(each).answeredAt[each.flow.kind] !== undefined &&
      (each.answered > 0 || each.flow.kind === 'echo' || hasServed(seen, direction, each)),
  );
  const answering = seen
    .streamsIn(direction)
    .filter(({ answered, flow }) => answered > 0 && flow.kind !== 'neighbour');
  const isNodeAlone = answering.every(
    (each) =>
      hasPassedRouter(each.ttl) &&
      hostOf(each).sent.length > 0 &&
      hostOf(each).sent.every(({ ttl }) => !hasPassedRouter(ttl)),
  );
  const routed = requests.filter(
    (each) =>
      isNodeAlone && hostOf(each).sent.length === 0 && each.destinationMac === answering[0]?.destinationMac,
  );
  const filtered = requests.filter(
    (each) => each.flow.kind === 'tcp' && tcp === 0 && hostOf(each).hasAnswered,
  );
  return (
    some(
      stopped.filter(({ ignoredSince }) => ignoredSince >= direction.provenAt - PATIENCE),
      'likely',
      `The answers stopped ${duration(direction.provenAt)} into the capture.`,
      ENOUGH + 1,
    ) ??
    some(routed, 'likely', `${to} itself answers through the tunnel, but no host behind it does.`) ??
    some(
      filtered,
      'possible',
      'That host answers other requests, but no TCP connection through this tunnel opens.',
    )
  );
}

/** Whether the service that a stream asks has answered another. */
function hasServed(seen: Observations, direction: Direction, { target, targetPort }: Stream): boolean {
  return seen
    .host(direction.capture, target)
    .sent.some(
      (each) => each.answers > 0 && (each.side === 0 ? each.flow.port0 : each.flow.port1) === targetPort,
    );
}

function claim(seen: Observations, direction: Direction, { streams, confidence, context }: Silence): Claim {
  const { from, to } = endsOf(direction);
  const first = streams[0] as Stream;
  const isAtFarEnd =
    direction.twin?.delivery !== undefined || (direction.received > 0 && direction.sent === 0);
  const hasArrived =
    isAtFarEnd ||
    (direction.twin !== undefined && seen.fateOf(direction.capture, first.firstIgnored) === 'shared');
  const device = lastDeviceOf(seen, direction.capture, first);
  const count = countIgnored(streams);
  const arrival = hasArrived
    ? ` They reached ${to}${device && isAtFarEnd ? `, and were last seen there on ${device}` : ''}.`
    : '';
  const hasLeftNode = isAtFarEnd && first.copies().some(({ heading }) => heading === 'out');
  return {
    direction,
    // The capture at the far end knows most, so its finding should be the one that is kept.
    confidence: isAtFarEnd && confidence === 'likely' ? 'sure' : confidence,
    at: hasLeftNode ? 'beyond' : hasArrived ? 'receiver' : 'unknown',
    device,
    weight: count,
    summary: `${requestsText(streams, count)} for ${targetsText(streams)}, tunnelled from ${from} to ${to}, got no answer. ${context}${arrival}`,
    evidence: [ignoredEvidence(direction, streams)],
    steps: hasLeftNode
      ? [atHost(first)]
      : hasArrived
        ? atReceiver(seen, direction, first)
        : [
            ...captureOtherEnd(seen, direction, [first.target]),
            ...(direction.isProven ? [] : [allowTunnel(direction)]),
          ],
  };
}

function atHost({ source, target }: Stream): Step {
  return {
    text: `${addressText(target)} was sent them. There, check its firewall and its route back:`,
    command: `nft list ruleset; ip route get ${addressText(source)}`,
  };
}

function atReceiver(seen: Observations, direction: Direction, { target }: Stream): Step[] {
  const { to } = endsOf(direction);
  const settings = [
    portText(direction),
    ...(direction.instance === NONE ? [] : [instanceText(direction)]),
  ].join(' and ');
  const seesDevices = seen.captures.some(
    ({ devices, index }) => devices.size > 1 && seen.homeOf(index).has(direction.to),
  );
  const follow = {
    text: `To see on which device they end, capture on all those of ${to}:`,
    command: captureCommand(direction.from, [target]),
  };
  if (direction.isProven) return seesDevices ? [allowTunnel(direction)] : [follow];
  return [
    { text: `On ${to}, check that the tunnel is up, with ${settings}:`, command: showTunnel(direction) },
    {
      ...allowTunnel(direction),
      text: `A capture sees packets before the node's firewall does. To let them in on ${to}:`,
    },
    ...(seesDevices ? [] : [follow]),
  ];
}
