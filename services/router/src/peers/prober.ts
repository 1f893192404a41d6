import { randomInt } from 'node:crypto';
import type { Address } from '@underpass/codecs';
import { type Arena, type Arrival, Batch, Encapsulator, type Packet, Tunnel } from '@underpass/dataplane';
import type { ProbeResult } from '@underpass/mapping';
import type { SiteState } from '../site-state.ts';
import type { Exits } from '../underlay/exits.ts';
import type { GteConnection } from '../underlay/gte-server.ts';
import type { Peer } from './peer.ts';
import { type Probe, ProbeFlag, readProbe, writeProbe } from './probe-packet.ts';

const MOST_ANSWERS_A_TICK = 1000;
/** Room in the arena for a probe, and for what an encapsulator makes of it. */
const ROOM = { packets: 4, bytes: 1024 } as const;

export interface ProbeAnswer {
  readonly flags: number;
  readonly roundTripMs: number;
}

type Done = (result: ProbeResult, answer?: ProbeAnswer) => void;

interface OpenProbe {
  readonly sentAt: number;
  readonly deadline: number;
  readonly done: Done;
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
    const asFrame = this.#state.device.kind === 'tap' && tunnel.plane.payloads.includes('ethernet');
    this.#open.set(nonce, { sentAt, deadline: sentAt + timeoutMs, done });
    this.#send({ nonce, flags: 0 }, tunnel, asFrame);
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
      const tunnel = connection?.answers ?? this.#tunnelBack(arrival, from);
      if (connection) connection.answers = tunnel;
      if (tunnel) this.#send({ ...probe, flags: this.#findings(isFrame, from) }, tunnel, isFrame, connection);
      if (from) this.onProbed(from, arrival);
    }
  }

  tick(now: number): void {
    this.#answersLeft = MOST_ANSWERS_A_TICK;
    for (const [nonce, { deadline, done }] of this.#open) {
      if (now < deadline) continue;
      this.#open.delete(nonce);
      done('silent');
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
      gte: { socket: true, template: false },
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
      if (connection) connection.write(message);
      else this.#exits.add(message, tunnel, false);
    }
    this.#exits.sender.flush();
  }
}
