// Keeps each peer's state current: it has the ITR probe the peer, gathers other evidence, and logs each change.

import { connect } from 'node:net';
import { constants } from 'node:os';
import { formatAddress } from '@underpass/codecs';
import { Protocol, sameAddress } from '@underpass/codecs/wire';
import type { DropReason, Tunnel } from '@underpass/dataplane';
import { deviceTowards, type IcmpError } from '@underpass/linux';
import type { Itr, PeerMonitor } from '@underpass/mapping';
import { locatorOf, sourceOf } from '../site.ts';
import type { SiteState } from '../site-state.ts';
import { CAUSES, type Cause } from './causes.ts';
import type { Peer } from './peer.ts';

const INTERVAL_MS = 1000;
/** With more peers than this, the interval grows so that the rate does not. */
const PEERS_AN_INTERVAL = 200;
const PEERS_A_TICK = 50;
const TCP_REPLY_WITHIN_MS = 1000;

/** What it says of a peer that its packets are dropped here. */
const CAUSE_OF_DROP: Partial<Record<DropReason, Cause>> = {
  'gue-authentication': 'wrong-key',
  'gue-transform': 'wrong-key',
  'unprotected-plane': 'wrong-key',
  'plane-not-offered': 'plane-not-offered',
  'rco-not-offered': 'rco-not-offered',
  'wrong-instance': 'wrong-instance',
};
const CAUSE_OF_NO_TUNNEL: Partial<Record<DropReason | 'wait', Cause>> = {
  wait: 'no-map-server',
  'no-mapping': 'not-registered',
  'no-locator': 'no-locator',
};

/** What a round of probes leaves for the next. */
interface Round {
  /** Whether the log last said that the preferred plane does not get through. */
  isDetour: boolean;
  /** The peer's counts, as they were. */
  received: number;
  drops: ReadonlyMap<DropReason, number>;
}

export class PeerWatch {
  readonly #state: SiteState;
  readonly #itr: Itr;
  readonly #rounds = new WeakMap<Peer, Round>();

  constructor(state: SiteState, itr: Itr) {
    this.#state = state;
    this.#itr = itr;
  }

  tick(now: number): void {
    const { all } = this.#state.peers;
    const interval = INTERVAL_MS * Math.max(1, all.length / PEERS_AN_INTERVAL);
    let roundsLeft = PEERS_A_TICK;
    for (const peer of all) {
      peer.health.count(now, peer.received.packets);
      if (roundsLeft > 0 && peer.health.beginRound(now, interval, peer.liveness)) {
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
    const round = this.#rounds.get(peer) ?? { isDetour: false, received: 0, drops: new Map() };
    this.#rounds.set(peer, round);
    noteDrops(peer, round, now);
    peer.lastTunnel = undefined;
    const monitor = this.#lookUp(peer, now);
    peer.monitor = monitor;
    if (!monitor) return;
    // A dialOnly site's probes also keep open the connections on which it is reached.
    monitor.probe(now, this.#state.plan.site.dialOnly);
    if (monitor.liveness.misses === 0) this.#logDetour(peer, round, monitor);
    else if (!peer.site.dialOnly) this.#investigate(peer, monitor, now);
  }

  #lookUp(peer: Peer, now: number): PeerMonitor | undefined {
    const { peers, plan } = this.#state;
    const [route] = peer.routes.values();
    const monitor = route ? this.#itr.monitor(route.toward) : 'no-mapping';
    if (typeof monitor === 'string') {
      const isUnresolved =
        peer.site.namedRlocs.length > 0 && peer.site.rlocs.length === 0 && plan.mapServers.length === 0;
      peer.health.note(
        now,
        isUnresolved ? 'not-resolved' : (CAUSE_OF_NO_TUNNEL[monitor] ?? 'plane-not-offered'),
      );
      peer.lookups.record('silent');
      return undefined;
    }
    peer.health.mapped();
    peer.lookups.reset();
    const { locators } = monitor;
    const lacks = (some: Peer['locators'], others: Peer['locators']): boolean =>
      others.some((other) => !some.some((one) => sameAddress(one, other)));
    const hasMoved = lacks(locators, peer.locators) || lacks(peer.locators, locators);
    if (hasMoved && plan.mapServers.length > 0 && !peer.site.dialOnly) peers.move(peer, locators);
    return monitor;
  }

  #logDetour({ site }: Peer, round: Round, monitor: PeerMonitor): void {
    const { preferredPlane } = monitor;
    const plane = monitor.tunnel().plane.name;
    if (round.isDetour === (plane !== preferredPlane)) return;
    round.isDetour = !round.isDetour;
    const news = round.isDetour
      ? `only on ${plane}: ${preferredPlane} does not get through`
      : `on ${plane} again`;
    this.#state.log.info({ peer: site.name }, `peer ${site.name} answers ${news}`);
  }

  /** Looks outside the tunnel: at this host's route, and at whether the peer's router and its host are there. */
  #investigate({ health }: Peer, monitor: PeerMonitor, now: number): void {
    const tunnel = monitor.tunnel();
    const { plane, port } = tunnel;
    const [locator, source] = [locatorOf(tunnel), this.#state.nat.bindOf(sourceOf(tunnel))];
    health.note(monitor.repliedAt, 'rloc-reply');
    if (deviceTowards(locator, source) === this.#state.device.index) health.note(now, 'routing-loop');
    if (!health.canBeProbed || plane.protocol !== Protocol.udp || plane.omitsInnerChecksum) return;
    const socket = connect({
      host: formatAddress(locator),
      port,
      localAddress: formatAddress(source),
      timeout: TCP_REPLY_WITHIN_MS,
    });
    const finish = (hasReplied: boolean): void => {
      socket.destroy();
      if (hasReplied) health.note(performance.now(), 'tcp-reply');
    };
    socket
      .on('connect', () => finish(true))
      .on('timeout', () => finish(false))
      .on('error', ({ code }: NodeJS.ErrnoException) => finish(code === 'ECONNREFUSED'));
  }

  #judge(peer: Peer, now: number): void {
    const { health, site, liveness, monitor } = peer;
    const isForeign = site.external || monitor?.preferredPlane === 'lisp';
    if (!health.judge(now, liveness, isForeign, this.#state.keeper.isUp)) return;
    const { tunnel } = peer;
    const { state, cause } = health.judgement;
    const where = tunnel ? ` at ${formatAddress(locatorOf(tunnel))} on ${tunnel.plane.name}` : '';
    const why = cause ? ` (${cause}): ${CAUSES[cause]}` : '';
    const level = state === 'down' ? 'warn' : 'info';
    this.#state.log[level]({ peer: site.name, state, cause }, `peer ${site.name}${where} is ${state}${why}`);
    // The hosts behind it may turn up elsewhere.
    if (state === 'down') this.#state.macs.forget(peer);
  }
}

/** Drops say what is wrong with a peer only while none of its packets is accepted. */
function noteDrops({ drops, received, health }: Peer, round: Round, now: number): void {
  for (const [reason, count] of drops) {
    const cause = CAUSE_OF_DROP[reason];
    if (cause && count !== round.drops.get(reason) && received.packets === round.received)
      health.note(now, cause);
  }
  round.received = received.packets;
  if (drops.size > 0) round.drops = new Map(drops);
}
