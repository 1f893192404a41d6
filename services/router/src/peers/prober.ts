import { randomInt } from 'node:crypto';
import { type Address, formatAddress } from '@underpass/codecs';
import { type Arena, type Arrival, Batch, Encapsulator, type Packet, Tunnel } from '@underpass/dataplane';
import type { ProbeResult } from '@underpass/mapping';
import type { SiteState } from '../site-state.ts';
import { type Exits, SHARED_STREAM } from '../sockets/exits.ts';
import type { GteConnection } from '../sockets/gte-connection.ts';
import type { Peer } from './peer.ts';
import { type Probe, ProbeFlag, readProbe, writeProbe } from './probe-packet.ts';

/** Besides the round trip. A second between rounds, and two of these, keep a fallback within three seconds. */
const PATH_PROBE_MS = 600;
/** Enough tries in that time that loss alone does not silence a path. */
const REPEAT_MS = 150;
const MOST_ANSWERS_A_TICK = 1000;
const NEVER = Number.POSITIVE_INFINITY;
/** Room in the arena for a probe, and for what an encapsulator makes of it. */
const ROOM = { packets: 4, bytes: 1024 } as const;

export interface ProbeAnswer {
  readonly flags: number;
  readonly roundTripMs: number;
}

type Done = (result: ProbeResult, answer?: ProbeAnswer) => void;

interface OpenProbe {
  readonly tunnel: Tunnel;
  readonly sentAt: number;
  readonly deadline: number;
  readonly done: Done;
  /** When it is next to be sent. */
  dueAt: number;
}

/** Sends probes and answers them. It has an encapsulator of its own, so they count as no traffic. */
export class Prober {
  /** A peer has sent a probe of its own. */
  onProbed: (peer: Peer, arrival: Arrival) => void = () => {};
  readonly #arena: Arena;
  readonly #state: SiteState;
  readonly #exits: Exits;
  readonly #encapsulator: Encapsulator;
  readonly #wrapped = new Batch();
  /** By nonce. */
  readonly #open = new Map<number, OpenProbe>();
  readonly #tunnels = new WeakSet<Tunnel>();
  #answersLeft = MOST_ANSWERS_A_TICK;

  constructor(arena: Arena, state: SiteState, exits: Exits) {
    this.#arena = arena;
    this.#state = state;
    this.#exits = exits;
    this.#encapsulator = new Encapsulator(arena);
  }

  /** The tunnel must carry nothing but probes. `done` is called once, later. */
  probe(tunnel: Tunnel, done: Done, timeoutMs: number): void {
    const nonce = randomInt(2 ** 32);
    const sentAt = performance.now();
    this.#open.set(nonce, { tunnel, sentAt, deadline: sentAt + timeoutMs, done, dueAt: NEVER });
    this.#ask(nonce, tunnel);
  }

  /** For the ITR, which may ask in the middle of a batch. So the probe waits for the next tick. */
  probePath(tunnel: Tunnel, done: Done): void {
    const { roundTripMs = 0 } = this.#state.peers.reachedBy(tunnel)?.health ?? {};
    const sentAt = performance.now();
    const deadline = sentAt + PATH_PROBE_MS + roundTripMs;
    this.#open.set(randomInt(2 ** 32), { tunnel, sentAt, deadline, done, dueAt: 0 });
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
    connection: GteConnection | undefined,
  ): void {
    const probe = readProbe(packet);
    if (!probe) {
      this.#state.counters.drop('wrong-eid', 1, from);
    } else if (probe.flags & ProbeFlag.answer) {
      const open = this.#open.get(probe.nonce);
      this.#open.delete(probe.nonce);
      open?.done('answered', { flags: probe.flags, roundTripMs: performance.now() - open.sentAt });
    } else if (this.#answersLeft-- > 0) {
      const isFrame = packet.kind === 'ethernet';
      const [tunnel, line] = this.#wayBack(arrival, from, connection);
      if (tunnel) this.#send({ ...probe, flags: this.#findings(isFrame, from) }, tunnel, isFrame, line);
      if (from) this.onProbed(from, arrival);
    }
  }

  tick(now: number): void {
    this.#answersLeft = MOST_ANSWERS_A_TICK;
    for (const [nonce, open] of this.#open) {
      if (now >= open.deadline) {
        this.#open.delete(nonce);
        open.done('silent');
      } else if (now >= open.dueAt) {
        open.dueAt = open.tunnel.stream ? NEVER : now + REPEAT_MS;
        this.#ask(nonce, open.tunnel);
      }
    }
  }

  #ask(nonce: number, tunnel: Tunnel): void {
    const asFrame = this.#state.device.kind === 'tap' && tunnel.plane.payloads.includes('ethernet');
    this.#send({ nonce, flags: 0 }, tunnel, asFrame);
  }

  /** A `dialOnly` peer may send datagrams, but it is answered on the connection that it keeps open. */
  #wayBack(
    arrival: Arrival,
    from: Peer | undefined,
    connection: GteConnection | undefined,
  ): [Tunnel | undefined, GteConnection?] {
    if (connection) {
      connection.answers ??= this.#tunnelBack(arrival, from);
      if (connection.caller) this.#welcome(connection, from);
      return [connection.answers, connection];
    }
    if (!from?.site.dialOnly) return [this.#tunnelBack(arrival, from)];
    const line = this.#state.peers.callers.lineTo(from);
    return [line?.answers, line];
  }

  #welcome(connection: GteConnection, from: Peer | undefined): void {
    const { peers, log } = this.#state;
    // A reload may have given the RLOC to another site.
    if (!from?.site.dialOnly || from !== connection.caller) connection.close();
    else if (peers.callers.adopt(from, connection)) {
      const proof = connection.hasCertificate
        ? 'its certificate shows'
        : 'it says itself; without tls, nothing proves which site it is';
      log.info(`peer ${from.site.name} has dialled in from ${formatAddress(connection.remote)}, as ${proof}`);
    }
  }

  #findings(isFrame: boolean, from: Peer | undefined): number {
    const { device, keeper, plan } = this.#state;
    return (
      ProbeFlag.answer |
      (keeper.isUp ? 0 : ProbeFlag.deviceDown) |
      (isFrame === (device.kind === 'tap') ? 0 : ProbeFlag.otherDeviceKind) |
      // A map-server may know sites that the file does not.
      (from || plan.mapServer ? 0 : ProbeFlag.unknownSender)
    );
  }

  /** The way that the probe came, which needs no mapping. */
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

  #send(probe: Probe, tunnel: Tunnel, asFrame: boolean, connection?: GteConnection): void {
    const wrapped = this.#wrapped;
    if (!this.#arena.fits(ROOM.packets, ROOM.bytes)) return;
    const packet = writeProbe(this.#arena, probe, asFrame ? this.#state.plan.site.macAddress : undefined);
    if (tunnel.refusal(packet)) return;
    this.#tunnels.add(tunnel);
    wrapped.clear();
    this.#encapsulator.encapsulate(packet, tunnel, wrapped);
    for (const message of wrapped.packets()) {
      if (connection) connection.write(message, 'probes');
      else this.#exits.addProbe(message, tunnel);
    }
    this.#exits.sender.flush();
  }
}
