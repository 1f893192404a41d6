// Sends probes through the tunnels to a peer. Their results show whether the peer is alive, between which locators
// packets pass, and on which outer protocols, so that traffic can fall back (GTE, section 1).

import type { Address } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import { LONG_AGO } from '../environment.ts';
import type { ItrContext, PathProbing } from './context.ts';
import type { ProbeResult } from './liveness.ts';
import type { NextHop } from './next-hop.ts';
import { type Path, PROBE_CONNECTION } from './path.ts';
import type { Peer } from './peer.ts';

interface Probe {
  readonly hop: NextHop;
  readonly source: Address;
  result?: ProbeResult;
}

/** One probe for each path, outer protocol and source that is tried. They are judged together. */
type Round = readonly Probe[];

const INTERVAL_MS = 1000;
/** For a peer that has never answered. It is probably another make of tunnel, which discards our probes. */
const SLOW_INTERVAL_MS = 10_000;
/** After this many intervals, the results are too old for a new packet to rely on. */
const TRUSTED_FOR_INTERVALS = 3;
const LONGEST_WAIT_MS = 1000;
const MOST_SOURCES = 4;

const isAnswered = ({ result }: Probe): boolean => result === 'answered';

function intervalFor({ liveness }: Peer): number {
  return liveness.isDown && !liveness.hasAnswered ? SLOW_INTERVAL_MS : INTERVAL_MS;
}

/** The source in use and those that are better. Once it has missed a round, the others are tried too. */
function sourcesToTry({ sources, source, data }: Path): Address[] {
  const inUse = sources.findIndex((each) => sameAddress(each, source));
  return sources.slice(0, Math.max(inUse + 1, data.misses > 0 ? MOST_SOURCES : 0));
}

/** Routing has nothing to learn from a peer that has one next hop, unless that one has missed a probe. */
function isWorthProbing(hops: readonly NextHop[]): boolean {
  return (
    hops.length > 1 ||
    hops.some(({ path }) => path.sources.length > 1 || path.data.misses + path.control.misses > 0)
  );
}

/** Records the results of one path's probes, and returns whether they leave something in doubt. */
function judgePath(path: Path, probes: Round): boolean {
  const from = (source: Address): Round => probes.filter((probe) => sameAddress(probe.source, source));
  if (from(path.source).every(({ result }) => result === 'silent')) {
    path.data.record('silent');
    if (path.data.isInDoubt) return true;
  }
  const answeredFrom = path.sources.find((source) => from(source).some(isAnswered));
  if (answeredFrom) {
    path.source = answeredFrom;
    path.confirm();
  }
  let isInDoubt = false;
  for (const { hop, result = 'silent' } of from(path.source)) {
    // Silence counts against a protocol only while another protocol is answered.
    if (result === 'silent' && !answeredFrom) continue;
    hop.liveness.record(result);
    isInDoubt ||= hop.liveness.isInDoubt;
  }
  return isInDoubt;
}

export class PathProber {
  readonly #context: ItrContext;
  readonly #probing: PathProbing;
  /** Those that are under way. */
  readonly #rounds = new Map<Peer, Round>();

  constructor(context: ItrContext, probing: PathProbing) {
    this.#context = context;
    this.#probing = probing;
  }

  /** One next hop for each path and outer protocol, best first. Planes that share both meet the same filters. */
  hopsOf(peer: Peer): NextHop[] {
    const { canCarry = () => true } = this.#probing;
    const { hops } = peer.selector(this.#context.site.settings.instance, undefined);
    return hops
      .filter(({ plane }) => canCarry(plane))
      .filter((hop, index, all) => index === all.findIndex(({ liveness }) => liveness === hop.liveness));
  }

  /** For a peer that a packet is about to use. Sets `peer.waiting` if too little is known. */
  prepare(peer: Peer, now: number): void {
    if (now - peer.checkedAt <= TRUSTED_FOR_INTERVALS * intervalFor(peer) || this.#rounds.has(peer)) return;
    peer.waiting = this.#startIfUseful(peer) && this.#probing.holdsPackets;
    peer.waitedFrom = now;
  }

  /** For a peer that has traffic. */
  tick(peer: Peer, now: number): void {
    if (now - peer.waitedFrom >= LONGEST_WAIT_MS) this.#release(peer);
    if (!this.#rounds.has(peer) && now - peer.probedAt >= intervalFor(peer)) this.#startIfUseful(peer);
  }

  /**
   * Starts a round whether or not the peer has traffic, unless one has just been made. While the best next hop
   * answers, the others are left alone unless `everyHop` is set: each of them may cost a TCP connection.
   */
  probe(peer: Peer, now: number, everyHop: boolean): void {
    if (this.#rounds.has(peer) || now - peer.probedAt < INTERVAL_MS / 2) return;
    const hops = this.hopsOf(peer);
    const [best] = hops;
    const isBestSound = best?.path.reachable && best.path.data.misses + best.liveness.misses === 0;
    if (best) this.#start(peer, isBestSound && !everyHop ? [best] : hops);
  }

  /** Forgets when the peer was last checked, and ignores any round that is under way. */
  distrust(peer: Peer): void {
    this.#rounds.delete(peer);
    peer.checkedAt = peer.probedAt = LONG_AGO;
    peer.usedInTick = -1;
    this.#release(peer);
  }

  #startIfUseful(peer: Peer): boolean {
    const hops = this.hopsOf(peer);
    if (isWorthProbing(hops)) this.#start(peer, hops);
    return this.#rounds.has(peer);
  }

  #start(peer: Peer, hops: readonly NextHop[]): void {
    const round = hops.flatMap((hop) => sourcesToTry(hop.path).map((source): Probe => ({ hop, source })));
    peer.probedAt = this.#context.environment.now();
    if (round.length > 0) this.#rounds.set(peer, round);
    for (const probe of round) {
      this.#context.counters.pathProbes++;
      this.#probing.send(probe.hop.open(PROBE_CONNECTION, probe.source), (result) => {
        probe.result = result;
        if (this.#rounds.get(peer) === round && round.every((each) => each.result)) this.#judge(peer, round);
      });
    }
  }

  #judge(peer: Peer, round: Round): void {
    const paths = [...new Set(round.map(({ hop }) => hop.path))];
    const probesOf = (path: Path): Round => round.filter(({ hop }) => hop.path === path);
    const isInDoubt = paths.map((path) => judgePath(path, probesOf(path))).includes(true);
    const hasAnswer = round.some(isAnswered);
    peer.liveness.record(hasAnswer ? 'answered' : 'silent');
    peer.checkedAt = this.#context.environment.now();
    this.#rounds.delete(peer);
    // The next round follows at once if it could move traffic to something that works.
    const couldFailOver = hasAnswer || paths.some(({ sources }) => sources.length > 1);
    if (!isInDoubt || !couldFailOver || !this.#startIfUseful(peer)) this.#release(peer);
  }

  #release(peer: Peer): void {
    if (!peer.waiting) return;
    peer.waiting = false;
    this.#context.options.onNews?.();
  }
}
