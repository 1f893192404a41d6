import { randomInt } from 'node:crypto';
import { type Address, formatAddress } from '@underpass/codecs';
import { type Arena, type Arrival, Batch, Encapsulator, type Packet, Tunnel } from '@underpass/dataplane';
import type { ProbeResult } from '@underpass/mapping';
import { sourceOf } from '../site.ts';
import type { SiteState } from '../site-state.ts';
import { type Exits, SHARED_STREAM } from '../sockets/exits.ts';
import type { Cause } from './causes.ts';
import type { PeerConnection } from './inbound-connections.ts';
import type { Peer } from './peer.ts';
import { digestOf, type Probe, ProbeFlag, readProbe, writeProbe } from './probe-packet.ts';

/** The round trip is added. A second between rounds and three of these keep a failover within three seconds. */
const TIMEOUT_MS = 350;
/** For a peer whose round trip is not yet known. */
const FIRST_TIMEOUT_MS = 850;
/** A datagram is repeated after this and the round trip, so that loss alone does not silence a path. */
const REPEAT_MS = 90;
/** An answer that is too late for its own probe still counts for the next, as when a queue has built up. */
const LATEST_ANSWER_MS = 5000;
const MOST_ANSWERS_A_TICK = 1000;
const NEVER = Number.POSITIVE_INFINITY;
/** Room in the arena for a probe, and for what an encapsulator makes of it. */
const ROOM = { packets: 4, bytes: 1024 } as const;

const COMPLAINTS: readonly (readonly [flag: number, cause: Cause])[] = [
  [ProbeFlag.deviceDown, 'device-down'],
  [ProbeFlag.otherDeviceKind, 'device-kind'],
  [ProbeFlag.translated, 'behind-nat'],
  [ProbeFlag.unknownSender, 'not-listed'],
  [ProbeFlag.noReturnPath, 'one-way'],
];

interface OpenProbe {
  readonly tunnel: Tunnel;
  readonly done: (result: ProbeResult) => void;
  /** Set when it is first sent. */
  deadline?: number;
  /** When it is next to be sent. */
  dueAt: number;
}

/** Sends the ITR's probes, and answers those of peers. It has its own encapsulator, so they count as no traffic. */
export class Prober {
  readonly #arena: Arena;
  readonly #state: SiteState;
  readonly #exits: Exits;
  readonly #encapsulator: Encapsulator;
  readonly #wrapped = new Batch();
  readonly #open = new Set<OpenProbe>();
  /** By nonce, the oldest first. */
  readonly #sent = new Map<number, { readonly tunnel: Tunnel; readonly at: number }>();
  readonly #tunnels = new WeakSet<Tunnel>();
  #answersLeft = MOST_ANSWERS_A_TICK;

  constructor(arena: Arena, state: SiteState, exits: Exits) {
    this.#arena = arena;
    this.#state = state;
    this.#exits = exits;
    this.#encapsulator = new Encapsulator(arena);
  }

  /** The ITR may ask in the middle of a batch, so the probe waits for the next tick. */
  probe(tunnel: Tunnel, done: OpenProbe['done']): void {
    this.#open.add({ tunnel, done, dueAt: 0 });
  }

  /** Whether what is lost on the tunnel is only probes. */
  uses(tunnel: Tunnel): boolean {
    return this.#tunnels.has(tunnel);
  }

  /** Takes a packet that `isForProber`, straight after its decapsulation. */
  take(
    packet: Packet,
    arrival: Arrival,
    from: Peer | undefined,
    connection: PeerConnection | undefined,
  ): void {
    const probe = readProbe(packet);
    if (!probe) {
      this.#state.counters.drop('wrong-eid', 1, from);
    } else if (probe.flags & ProbeFlag.answer) {
      this.#takeAnswer(probe);
    } else if (this.#answersLeft-- > 0) {
      if (from) noteProbe(from, arrival);
      const isFrame = packet.kind === 'ethernet';
      const [tunnel, via] = this.#routeBack(arrival, from, connection);
      const flags = ProbeFlag.answer | this.#deviceFaults(isFrame) | this.#senderFaults(probe, arrival, from);
      if (tunnel) this.#send({ ...probe, flags }, tunnel, isFrame, via);
    }
  }

  tick(now: number): void {
    this.#answersLeft = MOST_ANSWERS_A_TICK;
    for (const [nonce, { at }] of this.#sent) {
      if (now - at < LATEST_ANSWER_MS) break;
      this.#sent.delete(nonce);
    }
    for (const open of this.#open) {
      if (now >= (open.deadline ?? NEVER)) this.#finish(open, 'silent');
      else if (now >= open.dueAt) this.#ask(open, now);
    }
  }

  #finish(open: OpenProbe, result: ProbeResult): void {
    this.#open.delete(open);
    open.done(result);
  }

  #ask(open: OpenProbe, now: number): void {
    const { tunnel } = open;
    const { peers, device } = this.#state;
    const roundTripMs = peers.reachedBy(tunnel)?.health.roundTripMs;
    const nonce = randomInt(2 ** 32);
    const sourceDigest = tunnel.plane.omitsInnerChecksum ? 0 : digestOf(sourceOf(tunnel));
    open.deadline ??= now + (roundTripMs === undefined ? FIRST_TIMEOUT_MS : TIMEOUT_MS + roundTripMs);
    open.dueAt = tunnel.stream ? NEVER : now + REPEAT_MS + (roundTripMs ?? NEVER);
    this.#sent.set(nonce, { tunnel, at: performance.now() });
    this.#send({ nonce, flags: 0, sourceDigest }, tunnel, device.kind === 'tap');
  }

  #takeAnswer({ nonce, flags }: Probe): void {
    const sent = this.#sent.get(nonce);
    if (!sent) return;
    const { tunnel, at } = sent;
    const now = performance.now();
    this.#sent.delete(nonce);
    for (const open of [...this.#open]) if (open.tunnel === tunnel) this.#finish(open, 'answered');

    // A peer's status describes the tunnel that its traffic takes.
    const peer = this.#state.peers.reachedBy(tunnel);
    if (!peer || (peer.health.canBeProbed && peer.health.roundTripMs && tunnel !== peer.monitor?.tunnel()))
      return;
    peer.health.roundTripMs = now - at;
    peer.health.answered(now, COMPLAINTS.find(([flag]) => flags & flag)?.[1]);
  }

  /** A `dialOnly` peer may send datagrams, but it is answered on the connection that it keeps open. */
  #routeBack(
    arrival: Arrival,
    from: Peer | undefined,
    connection: PeerConnection | undefined,
  ): [Tunnel | undefined, PeerConnection?] {
    if (connection) {
      // A reload may have changed the key with which to answer.
      if (connection.answers?.site !== this.#state.plan.settings)
        connection.answers = this.#tunnelBack(arrival, from);
      if (connection.caller) this.#welcome(connection, from);
      return [connection.answers, connection];
    }
    if (!from?.site.dialOnly) return [this.#tunnelBack(arrival, from)];
    const dialledIn = this.#state.peers.dialledIn.connectionTo(from);
    return [dialledIn?.answers, dialledIn];
  }

  #welcome(connection: PeerConnection, from: Peer | undefined): void {
    const { peers, log } = this.#state;
    // A reload may have given the RLOC to another site.
    if (!from?.site.dialOnly || from !== connection.caller) connection.close();
    else if (peers.dialledIn.adopt(from, connection)) {
      const proof = connection.hasCertificate
        ? 'its certificate shows'
        : 'it says itself; without tls, nothing proves which site it is';
      log.info(`peer ${from.site.name} has dialled in from ${formatAddress(connection.remote)}, as ${proof}`);
    }
  }

  #deviceFaults(isFrame: boolean): number {
    const { device, keeper } = this.#state;
    const isOtherKind = isFrame !== (device.kind === 'tap');
    return (keeper.isUp ? 0 : ProbeFlag.deviceDown) | (isOtherKind ? ProbeFlag.otherDeviceKind : 0);
  }

  /** An answer goes to where the probe came from, but traffic goes by the mapping. This reports when they differ. */
  #senderFaults({ sourceDigest }: Probe, { outer }: Arrival, from: Peer | undefined): number {
    if (from)
      return from.liveness.isDown && from.health.judgement.state === 'down' ? ProbeFlag.noReturnPath : 0;
    const source = outer.addresses.subarray(0, outer.addressLength);
    if (sourceDigest !== 0 && sourceDigest !== digestOf(source))
      return ProbeFlag.translated | ProbeFlag.unknownSender;
    // A map-server may know sites that the file does not.
    return this.#state.plan.mapServers.length > 0 ? 0 : ProbeFlag.unknownSender;
  }

  /** The reverse of the tunnel by which the probe came, which needs no mapping. */
  #tunnelBack({ plane, outer, instance }: Arrival, from: Peer | undefined): Tunnel | undefined {
    if (!plane) return undefined;
    const { settings } = this.#state.plan;
    const { addresses, addressLength } = outer;
    const prefix = plane.name === 'lisp-compact' ? 'compactPrefix' : 'compact2Prefix';
    const [source, destination]: (Address | undefined)[] = plane.omitsInnerChecksum
      ? [settings[prefix]?.address, from?.site[prefix]?.address]
      : [addresses.subarray(addressLength, 2 * addressLength), addresses.subarray(0, addressLength)];
    if (!source || !destination) return undefined;
    return new Tunnel({
      ...this.#exits.optionsToward(destination, plane.name, from?.site),
      gte: SHARED_STREAM,
      site: settings,
      plane: plane.name,
      source,
      destination,
      instance,
      seed: randomInt(2 ** 32),
    });
  }

  #send(probe: Probe, tunnel: Tunnel, asFrame: boolean, connection?: PeerConnection): void {
    const wrapped = this.#wrapped;
    if (!this.#arena.fits(ROOM.packets, ROOM.bytes)) return;
    const packet = writeProbe(this.#arena, probe, asFrame ? this.#state.plan.site.macAddress : undefined);
    if (tunnel.refusal(packet)) return;
    this.#tunnels.add(tunnel);
    wrapped.clear();
    this.#encapsulator.encapsulate(packet, tunnel, wrapped);
    for (const message of wrapped.packets()) {
      if (connection) connection.writer.write(Buffer.from(message.bytes()), { isUrgent: true });
      else this.#exits.addProbe(message, tunnel);
    }
    this.#exits.sender.flush();
  }
}

function noteProbe({ health, liveness, monitor }: Peer, { plane }: Arrival): void {
  const now = performance.now();
  health.probedUs(now, liveness);
  const ours = liveness.misses > 0 ? monitor?.tunnel().plane : undefined;
  // Two planes on one port meet the same filters. So if only the peer's plane gets through, the peer refuses ours.
  if (ours && plane !== ours && plane?.port === ours.port && plane.protocol === ours.protocol)
    health.note(now, 'plane-not-offered');
}
