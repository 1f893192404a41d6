// Finds out which outer protocols get through to a peer, so that traffic can fall back (GTE, section 1).

import { LONG_AGO } from '../environment.ts';
import type { ItrContext, ItrOptions, ProbeResult } from './context.ts';
import type { Lane } from './lane.ts';
import { PROBE_CONNECTION } from './path.ts';
import type { Peer } from './peer.ts';

/** One probe for each path and outer protocol. They are judged together. */
interface Round {
  readonly startedAt: number;
  readonly results: Map<Lane, ProbeResult>;
}

const INTERVAL_MS = 1000;
/** A judgement older than this is made again before a packet relies on it. */
const TRUSTED_FOR_MS = 3000;
const LONGEST_WAIT_MS = 1000;
const MISSES_UNTIL_BLOCKED = 2;

function oneForEachProtocol(lanes: readonly Lane[]): Lane[] {
  return lanes.filter(
    (lane) => lane === lanes.find(({ path, protocol }) => path === lane.path && protocol === lane.protocol),
  );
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
    if (now - peer.checkedAt > TRUSTED_FOR_MS && !this.#rounds.has(peer))
      peer.waiting = this.#start(peer, now);
  }

  /** For a peer in use. */
  tick(peer: Peer, now: number): void {
    const round = this.#rounds.get(peer);
    if (!round && now - peer.checkedAt >= INTERVAL_MS) this.#start(peer, now);
    if (round && now - round.startedAt >= LONGEST_WAIT_MS) this.#release(peer);
  }

  /** Voids the last judgement, and any probe under way. */
  distrust(peer: Peer): void {
    this.#rounds.delete(peer);
    peer.checkedAt = LONG_AGO;
    peer.usedInTick = -1;
    this.#release(peer);
  }

  #start(peer: Peer, now: number): boolean {
    const { lanes, hasFallback } = peer.selector(this.#context.site.settings.instance, undefined);
    if (!hasFallback) return false;
    const round: Round = { startedAt: now, results: new Map() };
    const probed = oneForEachProtocol(lanes);
    this.#rounds.set(peer, round);
    for (const lane of probed) {
      this.#context.counters.pathProbes++;
      this.#send(lane.open(PROBE_CONNECTION), (result) => {
        round.results.set(lane, result);
        if (round.results.size === probed.length && this.#rounds.get(peer) === round)
          this.#judge(peer, round);
      });
    }
    return true;
  }

  /** Silence counts against a protocol only while another answers: otherwise the peer is down or slow. */
  #judge(peer: Peer, { results }: Round): void {
    const anyAnswered = [...results.values()].includes('answered');
    let inDoubt = false;
    for (const [{ path, protocol }, result] of results) {
      if (result === 'silent' && !anyAnswered) continue;
      const missed = result === 'silent' ? (path.missedPathProbes.get(protocol) ?? 0) + 1 : 0;
      path.missedPathProbes.set(protocol, missed);
      inDoubt ||= missed > 0 && missed < MISSES_UNTIL_BLOCKED;
      if (result !== 'silent' || missed >= MISSES_UNTIL_BLOCKED)
        path.setBlocked(protocol, result !== 'answered');
    }
    this.#rounds.delete(peer);
    peer.checkedAt = this.#context.environment.now();
    if (inDoubt) this.#start(peer, peer.checkedAt);
    else this.#release(peer);
  }

  #release(peer: Peer): void {
    if (!peer.waiting) return;
    peer.waiting = false;
    this.#context.options.onNews?.();
  }
}
