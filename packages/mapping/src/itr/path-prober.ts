// Finds out what gets through to a peer: which outer protocols, so that traffic can fall back (GTE, section 1),
// and between which locators.

import type { Address } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import { LONG_AGO } from '../environment.ts';
import type { ItrContext, ItrOptions, ProbeResult } from './context.ts';
import type { Lane } from './lane.ts';
import { type Path, PROBE_CONNECTION } from './path.ts';
import type { Peer } from './peer.ts';

interface Probe {
  readonly lane: Lane;
  readonly source: Address;
  result?: ProbeResult;
}

/** One probe for each path, outer protocol and source that is tried. They are judged together. */
type Round = readonly Probe[];

const INTERVAL_MS = 1000;
/** A judgement older than this is made again before a packet relies on it. */
const TRUSTED_FOR_MS = 3000;
const LONGEST_WAIT_MS = 1000;
const MISSES_UNTIL_FAILED = 2;
const MOST_SOURCES = 4;

const isAnswered = ({ result }: Probe): boolean => result === 'answered';

function oneForEachProtocol(lanes: readonly Lane[]): Lane[] {
  return lanes.filter(
    (lane) => lane === lanes.find(({ path, protocol }) => path === lane.path && protocol === lane.protocol),
  );
}

/** The one in use and those better than it or, once it has been silent, all. */
function sourcesToTry({ sources, source, silentRounds }: Path): Address[] {
  const inUse = sources.findIndex((each) => sameAddress(each, source));
  return sources.slice(0, Math.max(inUse + 1, silentRounds > 0 ? MOST_SOURCES : 0));
}

/** With one way and no doubt about it, there is nothing to find out. */
function isWorthProbing(lanes: readonly Lane[]): boolean {
  return (
    lanes.length > 1 ||
    lanes.some(({ path }) => path.sources.length > 1 || path.silentRounds > 0 || path.unansweredProbes > 1)
  );
}

/** Gives whether another round is needed at once. */
function judgeProtocol({ lane: { path, protocol }, result }: Probe): boolean {
  const missed = result === 'silent' ? (path.missedPathProbes.get(protocol) ?? 0) + 1 : 0;
  const inDoubt = missed > 0 && missed < MISSES_UNTIL_FAILED;
  path.missedPathProbes.set(protocol, missed);
  if (!inDoubt) path.setBlocked(protocol, result !== 'answered');
  return inDoubt;
}

/** The same, for all the probes of one path. Silence speaks against a protocol only while another answers. */
function judgePath(path: Path, probes: Round): boolean {
  const from = (source: Address): Round => probes.filter((probe) => sameAddress(probe.source, source));
  const isSilent = from(path.source).every(({ result }) => result === 'silent');
  path.silentRounds = isSilent ? path.silentRounds + 1 : 0;
  if (isSilent && path.silentRounds < MISSES_UNTIL_FAILED) return true;

  const answered = path.sources.find((source) => from(source).some(isAnswered));
  if (answered) {
    path.source = answered;
    path.silentRounds = 0;
    path.confirm();
  } else if (isSilent) {
    path.setSilent(true);
  }
  const telling = from(path.source).filter(({ result }) => answered || result !== 'silent');
  return telling.map(judgeProtocol).includes(true);
}

export class PathProber {
  readonly #context: ItrContext;
  readonly #send: NonNullable<ItrOptions['probePath']>;
  readonly #rounds = new Map<Peer, Round>();

  constructor(context: ItrContext, send: NonNullable<ItrOptions['probePath']>) {
    this.#context = context;
    this.#send = send;
  }

  /** For a peer that a packet is about to use. Sets `peer.waiting` if too little is known. */
  prepare(peer: Peer, now: number): void {
    if (now - peer.checkedAt <= TRUSTED_FOR_MS || this.#rounds.has(peer)) return;
    const { waitsForPathProbes = true } = this.#context.options;
    peer.waiting = this.#start(peer, now) && waitsForPathProbes;
    peer.waitedFrom = now;
  }

  /** For a peer in use. */
  tick(peer: Peer, now: number): void {
    if (now - peer.waitedFrom >= LONGEST_WAIT_MS) this.#release(peer);
    if (!this.#rounds.has(peer) && now - peer.probedAt >= INTERVAL_MS) this.#start(peer, now);
  }

  /** Voids the last judgement, and any probe under way. */
  distrust(peer: Peer): void {
    this.#rounds.delete(peer);
    peer.checkedAt = LONG_AGO;
    peer.usedInTick = -1;
    this.#release(peer);
  }

  #start(peer: Peer, now: number): boolean {
    const lanes = oneForEachProtocol(peer.selector(this.#context.site.settings.instance, undefined).lanes);
    const { knowsPathProbes = () => true } = this.#context.options;
    if (!isWorthProbing(lanes) || !lanes.some(({ path, plane }) => knowsPathProbes(path.destination, plane)))
      return false;
    const round = lanes.flatMap((lane) => sourcesToTry(lane.path).map((source): Probe => ({ lane, source })));
    peer.probedAt = now;
    this.#rounds.set(peer, round);
    for (const probe of round) {
      this.#context.counters.pathProbes++;
      this.#send(probe.lane.open(PROBE_CONNECTION, probe.source), (result) => {
        probe.result = result;
        if (this.#rounds.get(peer) === round && round.every((each) => each.result)) this.#judge(peer, round);
      });
    }
    return true;
  }

  #judge(peer: Peer, round: Round): void {
    const paths = [...new Set(round.map(({ lane }) => lane.path))];
    const probesOf = (path: Path): Round => round.filter(({ lane }) => lane.path === path);
    const inDoubt = paths.map((path) => judgePath(path, probesOf(path))).includes(true);
    this.#rounds.delete(peer);
    peer.checkedAt = this.#context.environment.now();
    if (!inDoubt || !this.#start(peer, peer.checkedAt)) this.#release(peer);
  }

  #release(peer: Peer): void {
    if (!peer.waiting) return;
    peer.waiting = false;
    this.#context.options.onNews?.();
  }
}
