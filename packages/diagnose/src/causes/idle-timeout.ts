import { counted } from '@underpass/analysis/wording';
import { captureOtherEnd } from '../commands.ts';
import { addressText } from '../observations/address.ts';
import type { Capture } from '../observations/capture.ts';
import { type Direction, type Resumption, streamsOf } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import type { Confidence, Spot, Step } from '../report.ts';
import { duration, endsOf } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { ENOUGH, ignoredIn, isWatched } from './signs.ts';

/** In seconds. No stateful box forgets sooner than this as it comes from the factory. */
const USUAL_TIMEOUT = 25;
/** In seconds. Linux sends a segment again after no less than this. */
const RETRY_TIME = 0.19;

interface Fault {
  readonly confidence: Confidence;
  readonly at: Spot;
  readonly fate: string;
}

/** A flow that worked is dropped or reset after a silence, because a firewall or NAT on its way has forgotten it. */
export const idleTimeout: Cause = {
  name: 'idle-timeout',
  explains: [
    'bad-path',
    'tunnel-rejected',
    'tunnel-blocked',
    'checksum',
    'inner-rejected',
    'not-forwarded',
    'unanswered',
    'loss',
  ],
  *find(seen) {
    for (const capture of seen.captures) yield* forgottenFlows(seen, capture);
    for (const direction of seen.directions) yield* forgottenTunnel(seen, direction);
  },
};

function* forgottenFlows(seen: Observations, capture: Capture): Generator<Claim> {
  const found = new Map<
    Direction | undefined,
    { resumption: Resumption; fault: Fault; flows: number; packets: number }
  >();
  for (const flow of capture.flows) {
    const resumption = flow.resumption ?? flow.slowResumption;
    // A flow outside the tunnels is none of our business, unless the user captured inside the overlay.
    if (!resumption || (!resumption.stream.direction && seen.directions.length > 0)) continue;
    const judge = resumption === flow.resumption ? faultOf : faultUntilPeerSpoke;
    const fault = resumption.pause > 1.5 * flow.longestPause ? judge(seen, capture, resumption) : undefined;
    if (!fault) continue;
    const known = found.get(resumption.stream.direction) ?? { resumption, fault, flows: 0, packets: 0 };
    found.set(resumption.stream.direction, {
      ...known,
      flows: known.flows + 1,
      packets: known.packets + resumption.sent.count,
    });
  }
  for (const { resumption, fault, flows, packets } of found.values()) {
    const { stream, pause, sent, packetBefore, refusal } = resumption;
    const others = flows > 1 ? `, like ${counted(flows - 1, 'other flow')}` : '';
    const port = stream.flow.kind === 'echo' ? '' : ` port ${stream.targetPort}`;
    const where = { capture: capture.index };
    yield {
      ...fault,
      direction: stream.direction ?? { from: stream.source, to: stream.target },
      weight: packets + 1,
      summary: `A flow from ${addressText(stream.source)} to ${addressText(stream.target)}${port} worked, was idle for ${duration(pause)}, and then ${fault.fate}${others}. A firewall or NAT on its way has forgotten it.`,
      evidence: [
        evidence(where, [packetBefore], 'its last packet before the silence'),
        evidence(where, sent.packets, `${counted(sent.count, 'packet')} after it`),
        ...(refusal
          ? [evidence(where, [refusal.packet], refusal.isReset ? 'the reset' : 'the ICMP error')]
          : []),
      ],
      steps: [
        ...remedies(pause),
        ...(stream.direction && fault.confidence !== 'sure'
          ? captureOtherEnd(seen, stream.direction, [stream.target])
          : []),
      ],
    };
  }
}

function faultOf(seen: Observations, capture: Capture, resumption: Resumption): Fault | undefined {
  const { stream, sent, pause, refusal } = resumption;
  const { flow, direction } = stream;
  const fates = sent.packets.map((packet) => seen.fateOf(capture.index, packet));
  const isSender = direction ? direction.delivery !== undefined : seen.captures.length > 1;
  const isLost = isSender && fates.includes('only-here') && !fates.includes('shared');
  if (refusal) {
    // A server may close an idle connection too. Its reset has its usual TTL, and the capture at its end shows it.
    const usualTtl = streamsOf(flow).find(
      (each) => each.side !== stream.side && !each.direction === !direction,
    )?.ttl;
    const isForged =
      refusal.isReset &&
      (refusal.ttl !== usualTtl ||
        (isSender &&
          !fates.includes('shared') &&
          seen.fateOf(capture.index, refusal.packet) === 'only-here'));
    if (isForged)
      return {
        confidence: 'sure',
        at: isLost ? 'path' : 'unknown',
        fate: 'was reset by something other than its peer',
      };
    return !refusal.isReset && flow.kind === 'tcp' && isStillServed(seen, capture, resumption)
      ? { confidence: 'likely', at: 'unknown', fate: 'was refused with an ICMP error' }
      : undefined;
  }
  const isInsistent = flow.kind === 'udp' ? isLost || stream.answered >= stream.requests - sent.count : true;
  if (sent.count < ENOUGH || !isInsistent || flow.kind === 'neighbour') return undefined;
  if (flow.kind === 'tcp' && sent.lastTime - sent.firstTime < RETRY_TIME) return undefined;
  const fate = 'lost everything';
  if (isStillServed(seen, capture, resumption))
    return flow.kind === 'tcp' || isLost
      ? { confidence: isLost ? 'sure' : 'likely', at: isLost ? 'path' : 'unknown', fate }
      : undefined;
  // If newer flows fail as well, or a short silence is all there is to go by, the tunnel may simply have broken.
  const newerFail =
    direction && ignoredIn(seen, direction).some(({ firstTime }) => firstTime >= sent.firstTime - pause / 2);
  if (newerFail || (flow.kind !== 'tcp' && !(isLost && pause >= USUAL_TIMEOUT))) return undefined;
  if (pause < USUAL_TIMEOUT && !direction && !isLost) return undefined;
  return {
    confidence: pause >= USUAL_TIMEOUT && isLost ? 'likely' : 'possible',
    at: isLost ? 'path' : 'unknown',
    fate,
  };
}

/** A firewall that lets only one side open a flow drops the other side's packets until the first speaks again. */
function faultUntilPeerSpoke(
  seen: Observations,
  { index }: Capture,
  { stream, sent }: Resumption,
): Fault | undefined {
  const isLost = [...sent.packets, sent.lastPacket].every(
    (packet) => seen.fateOf(index, packet) === 'only-here',
  );
  const { direction, flow } = stream;
  if (!isLost || !direction?.delivery || !isWatched(direction)) return undefined;
  // On a path that loses packets anyway, this could be chance.
  const { lost, watched } = direction.delivery;
  const isChance = lost.firstTime < sent.firstTime - 1 && (lost.count / watched) ** sent.count > 0.001;
  if (isChance || flow.kind === 'neighbour') return undefined;
  return { confidence: 'likely', at: 'path', fate: 'lost everything until its peer spoke again' };
}

/** Whether other traffic between the same two hosts got through after the flow had begun to fail. */
function isStillServed(seen: Observations, { index }: Capture, { stream, sent }: Resumption): boolean {
  const others = stream.direction ? seen.streamsIn(stream.direction) : seen.bareStreams(index);
  return others.some(
    (other) =>
      other.flow !== stream.flow &&
      other.target === stream.target &&
      other.lastTime > sent.firstTime &&
      (other.answeredAt > sent.firstTime ||
        (!stream.direction && seen.fateOf(index, other.lastPacket) === 'shared')),
  );
}

/** A NAT in the underlay forgets the outer flow, and with it every flow inside. */
function* forgottenTunnel(seen: Observations, direction: Direction): Generator<Claim> {
  const { delivery, provenAt } = direction;
  if (!delivery || !isWatched(direction)) return;
  const { tail, pauseBeforeTail: pause } = delivery;
  const wasQuiet = provenAt < tail.firstTime - USUAL_TIMEOUT;
  const fails = ignoredIn(seen, direction).some(({ ignoredSince }) => ignoredSince >= tail.firstTime);
  if (pause < USUAL_TIMEOUT || tail.count < ENOUGH || !wasQuiet || !fails) return;
  const { from, to } = endsOf(direction);
  yield {
    direction,
    confidence: 'likely',
    at: 'path',
    weight: tail.count,
    summary: `The tunnel from ${from} to ${to} worked, was idle for ${duration(pause)}, and then lost everything. A firewall or NAT between them has forgotten it.`,
    evidence: [
      evidence(
        direction,
        tail.packets,
        `${counted(tail.count, 'packet')} after the silence, none of which arrived`,
      ),
    ],
    steps: [
      {
        text: `Forward the tunnel's port to ${to} with a fixed rule, or have a host behind it keep the tunnel busy:`,
        command: `ping -i 20 ${addressText(seen.streamsIn(direction)[0]?.source ?? direction.from)}`,
      },
    ],
  };
}

function remedies(pause: number): Step[] {
  const keepalive = Math.max(1, Math.min(60, Math.floor(pause / 3)));
  return [
    {
      text: `Raise the idle timeout of the firewall, NAT or load balancer above ${duration(pause)}. On a Linux one, see:`,
      command: 'sysctl net.netfilter.nf_conntrack_tcp_timeout_established; ipvsadm -l --timeout',
    },
    {
      text: 'Or turn on keepalives in the program, and have its host send them sooner:',
      command: `sysctl -w net.ipv4.tcp_keepalive_time=${keepalive}`,
    },
  ];
}
