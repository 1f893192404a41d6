import { counted } from '@underpass/analysis/wording';
import { Protocol } from '@underpass/codecs/wire';
import { captureOtherEnd, tracePath } from '../commands.ts';
import type { Direction, PortRecord, Route, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { NONE } from '../observations/sighting.ts';
import { entryOf, sum } from '../observations/tally.ts';
import type { Evidence } from '../report.ts';
import { endsOf, listed } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { ENOUGH, isWatched } from './signs.ts';

/** How many times better a dead path must explain the losses than chance does. */
const ODDS = 1000;
/** Some ports may lose a packet or two for other reasons. */
const STRAY_SHARE = 0.15;

export interface Trial extends PortRecord {
  readonly port: number;
}

/** Routers and link bundles choose among equal paths by the outer source port, so a dead one takes some ports whole. */
export const badPath: Cause = {
  name: 'bad-path',
  explains: ['tunnel-rejected', 'tunnel-blocked', 'unanswered', 'loss'],
  *find(seen) {
    if (seen.isMeasured) return;
    for (const direction of seen.directions) {
      if (direction.protocol !== Protocol.udp) continue;
      const { delivery } = direction;
      if (delivery && isWatched(direction)) {
        const trials = [...delivery.bySourcePort].map(([port, record]) => ({ port, ...record }));
        if (delivery.lossRuns >= ENOUGH && splitsByPort(trials)) yield claim(seen, direction, trials);
      } else if (!isWatched(direction)) {
        const trials = trialsOfOneEnd(seen.streamsIn(direction));
        if (runsOfLoss(trials) >= ENOUGH && splitsByPort(trials)) yield claim(seen, direction, trials);
      }
    }
  },
};

/** With one capture, a flow counts as lost if it was ignored by a service that answered other flows. */
function trialsOfOneEnd(streams: readonly Stream[]): Trial[] {
  const byService = new Map<unknown, Map<number, Stream[]>>();
  for (const stream of streams) {
    const { flow, target, targetPort, requests, side } = stream;
    if (requests === 0 || side !== 0 || flow.kind === 'neighbour') continue;
    const byPort = entryOf(byService, target, () => new Map());
    entryOf(byPort, flow.kind === 'echo' ? NONE : targetPort * 256 + flow.protocol, (): Stream[] => []).push(
      stream,
    );
  }
  return [...byService.values()]
    .flatMap((byPort) => [...byPort.values()])
    .filter((service) => service.some(({ answered }) => answered > 0))
    .flat()
    .filter(({ answered, ignored }) => answered > 0 || ignored >= ENOUGH)
    .sort((a, b) => a.firstPacket - b.firstPacket)
    .map(({ sourcePort, firstPacket, requests, answered, resent, flow }) => ({
      port: sourcePort,
      firstPacket,
      sent: requests,
      lost: answered === 0 ? requests : flow.kind === 'tcp' ? resent : Math.max(0, requests - answered),
    }));
}

/** An outage that starts and ends also takes some flows whole, but they then follow each other in one run. */
function runsOfLoss(trials: readonly Trial[]): number {
  return trials.filter((trial, place) => isDead(trial) && !(place > 0 && isDead(trials[place - 1] as Trial)))
    .length;
}

function isDead({ sent, lost }: PortRecord): boolean {
  return lost === sent;
}

function isAlive({ lost }: PortRecord): boolean {
  return lost === 0;
}

/** Holds "each port is dead or alive" against "each packet is lost by chance", by their likelihoods. */
export function splitsByPort(trials: readonly Trial[]): boolean {
  const dead = trials.filter(isDead);
  const alive = trials.filter(isAlive);
  const lostByDead = sum(dead, ({ lost }) => lost);
  if (dead.length === 0 || alive.length < ENOUGH || lostByDead < 3) return false;
  if (sum(trials, ({ lost }) => lost) - lostByDead > STRAY_SHARE * lostByDead) return false;
  const byPort = logLikelihood(dead.length, alive.length);
  const byPacket = logLikelihood(
    lostByDead,
    sum(alive, ({ sent }) => sent),
  );
  return byPort - byPacket > Math.log(ODDS);
}

function logLikelihood(failures: number, successes: number): number {
  const total = failures + successes;
  return failures * Math.log(failures / total) + successes * Math.log(successes / total);
}

/** The finding for trials that `splitsByPort`. `isOneWay`: they show in which direction the packets were lost. */
export function badPathClaim(route: Route, trials: readonly Trial[], isOneWay: boolean): Claim {
  const { from, to } = endsOf(route);
  const dead = trials.filter(isDead);
  const alive = trials.filter(isAlive);
  const lost = sum(dead, (trial) => trial.lost);
  return {
    direction: route,
    confidence: dead.length > 1 ? 'sure' : 'likely',
    at: 'path',
    weight: lost,
    rate: lost / sum(trials, ({ sent }) => sent),
    summary: `From ${from} to ${to}${isOneWay ? '' : ' or back'}, ${counted(dead.length, isOneWay ? 'outer source port' : 'flow')} lost every packet, and ${alive.length} lost none. One of several equal paths, in ECMP or in a link bundle, is dead.`,
    evidence: [],
    steps: [
      {
        text: `On ${from}, trace the path of a port that fails:`,
        command: tracePath(route, portsOf(dead)[0]),
      },
      {
        text: 'Then trace one that works. The fault is at the first hop where they differ:',
        command: tracePath(route, portsOf(alive)[0]),
      },
    ],
  };
}

function claim(seen: Observations, direction: Direction, trials: readonly Trial[]): Claim {
  const plain = badPathClaim(direction, trials, isWatched(direction));
  const proof = (some: readonly Trial[], fate: string): Evidence => {
    const ports = portsOf(some).length > 0 ? `, from outer ports ${listed(portsOf(some).map(String))}` : '';
    return evidence(
      direction,
      some.map(({ firstPacket }) => firstPacket),
      fate + ports,
    );
  };
  return {
    ...plain,
    confidence: isWatched(direction) ? plain.confidence : 'likely',
    evidence: [proof(trials.filter(isDead), 'lost'), proof(trials.filter(isAlive), 'delivered')],
    steps: [...plain.steps, ...captureOtherEnd(seen, direction)],
  };
}

function portsOf(trials: readonly Trial[]): number[] {
  return trials.map(({ port }) => port).filter((port) => port !== NONE);
}
