// Keeps each peer's state current: it probes, gathers what else there is to see, and logs each change.

import { connect } from 'node:net';
import { constants } from 'node:os';
import { formatAddress } from '@underpass/codecs';
import { Protocol, sameAddress } from '@underpass/codecs/wire';
import type { DropReason, Tunnel } from '@underpass/dataplane';
import type { IcmpError } from '@underpass/linux';
import type { Itr, Way } from '@underpass/mapping';
import { locatorOf } from '../site.ts';
import type { SiteState } from '../site-state.ts';
import { CAUSES, type Cause } from './causes.ts';
import type { Peer } from './peer.ts';
import { ProbeFlag } from './probe-packet.ts';
import type { Prober } from './prober.ts';

const INTERVAL_MS = 1000;
/** With more peers than this, the interval grows so that the rate does not. */
const PEERS_AN_INTERVAL = 200;
const PEERS_A_TICK = 50;
const ANSWER_WITHIN_MS = 3000;
const KNOCK_WITHIN_MS = 1000;

/** What it says of a peer that its packets are dropped here. */
const CAUSE_OF_DROP: Partial<Record<DropReason, Cause>> = {
  'gue-authentication': 'wrong-key',
  'gue-transform': 'wrong-key',
  'unprotected-plane': 'wrong-key',
  'plane-not-offered': 'plane-not-offered',
  'rco-not-offered': 'rco-not-offered',
  'wrong-instance': 'wrong-instance',
};
const CAUSE_OF_NO_WAY: Partial<Record<DropReason | 'wait', Cause>> = {
  wait: 'no-map-server',
  'no-mapping': 'not-registered',
  'no-locator': 'no-locator',
};
const COMPLAINTS: readonly (readonly [flag: number, cause: Cause])[] = [
  [ProbeFlag.deviceDown, 'device-down'],
  [ProbeFlag.otherDeviceKind, 'device-kind'],
  [ProbeFlag.unknownSender, 'not-listed'],
];

/** What a round of probes leaves for the next. */
interface Round {
  /** Of the way that answered last, or else of the best. */
  tunnel: Tunnel | undefined;
  /** Where in the peer's ways the one that answered last is. */
  rank: number;
  /** Whether the log last said that the best plane does not get through. */
  isDetour?: boolean;
  /** The peer's drops, as they were. */
  drops: ReadonlyMap<DropReason, number>;
}

export class PeerWatch {
  readonly #state: SiteState;
  readonly #itr: Itr;
  readonly #prober: Prober;
  readonly #rounds = new WeakMap<Peer, Round>();

  constructor(state: SiteState, itr: Itr, prober: Prober) {
    this.#state = state;
    this.#itr = itr;
    this.#prober = prober;
    prober.onProbed = (peer, { plane }) => {
      const now = performance.now();
      const ours = this.#rounds.get(peer)?.tunnel?.plane;
      peer.health.probedUs(now);
      // Two planes on one port meet the same filters, so if only its own gets through, it refuses ours.
      const isSibling =
        ours && plane !== ours && plane?.port === ours.port && plane.protocol === ours.protocol;
      if (isSibling && peer.health.unanswered > 1) peer.health.note(now, 'plane-not-offered');
    };
  }

  /** The tunnel that the peer's traffic takes, or would. */
  tunnelTo(peer: Peer): Tunnel | undefined {
    return peer.tunnel ?? this.#rounds.get(peer)?.tunnel;
  }

  tick(now: number): void {
    const { all } = this.#state.peers;
    const interval = INTERVAL_MS * Math.max(1, all.length / PEERS_AN_INTERVAL);
    let roundsLeft = PEERS_A_TICK;
    for (const peer of all) {
      peer.health.count(now, peer.received.packets);
      if (roundsLeft > 0 && peer.health.beginRound(now, interval)) {
        roundsLeft--;
        this.#beginRound(peer, now);
      }
      this.#judge(peer, now);
    }
  }

  /** An ICMP error other than "too big". */
  hearUnreachable({ destination, errno }: IcmpError): void {
    const { ECONNREFUSED, ENOPROTOOPT, EPROTO, EACCES } = constants.errno;
    const isRefused = errno === ECONNREFUSED || errno === ENOPROTOOPT || errno === EPROTO;
    const cause = isRefused ? 'not-listening' : errno === EACCES ? 'udp-blocked' : 'no-answer';
    this.#state.peers.at(destination)?.health.note(performance.now(), cause);
  }

  /** The host would not send a packet. */
  hearOfLoss(tunnel: Tunnel, reason: DropReason): void {
    if (reason === 'no-route') this.#note(tunnel, 'no-route');
    else if (reason === 'no-locator') this.#note(tunnel, 'not-dialled');
    else if (reason === 'io-error' && !tunnel.stream) this.#note(tunnel, 'send-refused');
  }

  /** A GTE connection could not be made, or was broken. */
  hearOfStream(tunnel: Tunnel, { code = '' }: NodeJS.ErrnoException): void {
    if (/CERT|SSL|TLS|SIGNATURE/.test(code)) this.#note(tunnel, 'wrong-key');
    else if (code === 'ECONNREFUSED') this.#note(tunnel, 'not-listening');
  }

  #note(tunnel: Tunnel, cause: Cause): void {
    this.#state.peers.reachedBy(tunnel)?.health.note(performance.now(), cause);
  }

  #beginRound(peer: Peer, now: number): void {
    const { health } = peer;
    const round = this.#rounds.get(peer) ?? { tunnel: undefined, rank: 0, drops: new Map() };
    this.#rounds.set(peer, round);
    for (const [reason, count] of peer.drops) {
      const cause = CAUSE_OF_DROP[reason];
      if (cause && count !== round.drops.get(reason)) health.note(now, cause);
    }
    if (peer.drops.size > 0) round.drops = new Map(peer.drops);

    const ways = this.#waysTo(peer, now);
    const [best] = ways;
    const isInDoubt = health.unanswered > 1;
    if (!isInDoubt && best) this.#noteDetour(peer, round, best);
    if (isInDoubt || round.rank === 0 || !best) round.tunnel = best?.tunnel;
    peer.tunnel = undefined;
    // Once the best is lost, all are tried, so that its return is seen too.
    // A dialOnly site's probes also keep open the connections on which it is reached.
    const tried = isInDoubt || round.rank > 0 || this.#state.plan.site.dialOnly ? ways : ways.slice(0, 1);
    let bestAnswer = ways.length;
    for (const [rank, { tunnel }] of tried.entries()) {
      this.#prober.probe(
        tunnel,
        (_result, answer) => {
          if (!answer || rank > bestAnswer) return;
          bestAnswer = round.rank = rank;
          round.tunnel = tunnel;
          const [, complaint] = COMPLAINTS.find(([flag]) => answer.flags & flag) ?? [];
          health.answered(performance.now(), answer.roundTripMs, complaint);
        },
        ANSWER_WITHIN_MS,
      );
    }
    if (best && isInDoubt && !peer.site.dialOnly) this.#investigate(peer, best, now);
  }

  #noteDetour({ site }: Peer, round: Round, best: Way): void {
    const plane = round.tunnel?.plane ?? best.plane;
    const isDetour = round.rank > 0 && plane !== best.plane;
    if (isDetour === (round.isDetour ?? false)) return;
    round.isDetour = isDetour;
    const news = isDetour
      ? `only on ${plane.name}: ${best.plane.name} does not get through`
      : `on ${best.plane.name} again`;
    this.#state.log.info({ peer: site.name }, `peer ${site.name} answers ${news}`);
  }

  /** Those that traffic could take: for each outer protocol, the first plane that suits the device. */
  #waysTo(peer: Peer, now: number): Way[] {
    const { device, peers, plan } = this.#state;
    const [route] = peer.routes.values();
    const all = route ? this.#itr.waysToward(route.toward) : 'no-mapping';
    if (typeof all === 'string') {
      peer.health.note(now, CAUSE_OF_NO_WAY[all] ?? 'plane-not-offered');
      return [];
    }
    peer.health.mapped();
    if (plan.mapServer && !peer.site.dialOnly) {
      const locators = all.filter(({ plane }) => !plane.omitsInnerChecksum).map(({ locator }) => locator);
      const lacks = (some: Peer['locators'], others: Peer['locators']): boolean =>
        others.some((other) => !some.some((one) => sameAddress(one, other)));
      if (lacks(locators, peer.locators) || lacks(peer.locators, locators)) peers.move(peer, locators);
    }
    const fit = all.filter(({ plane }) => device.kind === 'tun' || plane.payloads.includes('ethernet'));
    if (fit.length === 0) peer.health.note(now, 'plane-not-offered');
    return fit.filter(
      ({ plane }) => plane === fit.find((way) => way.plane.protocol === plane.protocol)?.plane,
    );
  }

  /** Asks, outside the tunnel, whether the peer's router and its host are there. */
  #investigate({ health }: Peer, way: Way, now: number): void {
    // The first answer would be to a probe of some earlier spell.
    if (way.probeLocator() && health.unanswered > 2) health.note(now, 'router');
    const { tunnel, plane, locator } = way;
    if (!health.canBeProbed || plane.protocol !== Protocol.udp || plane.omitsInnerChecksum) return;
    // A host that refuses TCP on the port, and says nothing to UDP, has a filter in front of it.
    const knock = connect({ host: formatAddress(locator), port: tunnel.port, timeout: KNOCK_WITHIN_MS });
    const finish = (isThere: boolean): void => {
      knock.destroy();
      if (isThere) health.note(performance.now(), 'host');
    };
    knock
      .on('connect', () => finish(true))
      .on('timeout', () => finish(false))
      .on('error', ({ code }: NodeJS.ErrnoException) => finish(code === 'ECONNREFUSED'));
  }

  #judge(peer: Peer, now: number): void {
    const { health, site } = peer;
    const tunnel = this.tunnelTo(peer);
    if (!health.judge(now, site.external || tunnel?.plane.name === 'lisp')) return;
    const { state, cause } = health.judgement;
    const where = tunnel ? ` at ${formatAddress(locatorOf(tunnel))} on ${tunnel.plane.name}` : '';
    const why = cause ? ` (${cause}): ${CAUSES[cause]}` : '';
    const level = state === 'down' ? 'warn' : 'info';
    this.#state.log[level]({ peer: site.name, state, cause }, `peer ${site.name}${where} is ${state}${why}`);
    // Its hosts may turn up elsewhere.
    if (state === 'down') this.#state.macs.forget(peer);
  }
}
