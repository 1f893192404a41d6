import { Protocol } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { Departure } from '../departure.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet, PayloadKind } from '../packet.ts';
import type { PlaneName, SiteSettings } from '../settings.ts';
import type { Tunnel } from '../tunnel.ts';

/** Bits of the Multiple Data-Planes bitmap. Those above 0xff are Underpass's own. */
export const Capability = {
  lisp: 0x01,
  lispL2: 0x02,
  vxlan: 0x04,
  vxlanGpe: 0x08,
  nvgre: 0x10,
  geneve: 0x20,
  gue: 0x40,
  lispGpe: 0x80,
  compact: 0x100,
  compact2: 0x200,
  gte: 0x400,
  rco: 0x800,
} as const;

/** One encapsulation. It knows its own header alone; the rules that all tunnels share are elsewhere. */
export interface Plane {
  readonly name: PlaneName;
  readonly title: string;
  readonly capability: number;
  /** The outer IP protocol. */
  readonly protocol: number;
  /** The usual outer destination port, or 0 for GRE. */
  readonly port: number;
  /** What the header can announce. If that is only Ethernet, IP packets are framed for the trip. */
  readonly payloads: readonly PayloadKind[];
  /** The inner checksum is not sent, so the outer one is mandatory. */
  readonly omitsInnerChecksum: boolean;

  /** Why this packet, though of a kind in `payloads`, cannot be carried. */
  refusal(packet: Packet, tunnel: Tunnel): DropReason | undefined;
  /** The bytes that `encapsulate` adds. */
  overhead(tunnel: Tunnel, kind: PayloadKind, remote: boolean): number;
  /** Whether the header can announce by RCO a checksum that starts so far into the payload. */
  carriesRemote(tunnel: Tunnel, start: number): boolean;
  /** How many checksums the header can announce at once, if it can announce one. */
  remotePairs(site: SiteSettings): number;
  /** The bytes of this classified packet that `encapsulate` leaves out. */
  saves(packet: Packet, tunnel: Tunnel): number;
  sealsPayload(site: SiteSettings): boolean;
  /** Pushes the tunnel header. */
  encapsulate(packet: Packet, tunnel: Tunnel, departure: Departure): void;
  /** Cuts a final packet that is too big into pieces for `encapsulate`, if the plane can. */
  fragment(packet: Packet, tunnel: Tunnel, departure: Departure): Iterable<Packet> | undefined;

  /** Among planes that share a port, whether the packet, from its tunnel header on, is of this one. */
  recognises(packet: Packet, arrival: Arrival): boolean;
  /** Pulls the tunnel header, sets the packet's kind, and tells `arrival` the rest. `held` awaits more pieces. */
  decapsulate(packet: Packet, arrival: Arrival): DropReason | 'held' | undefined;
}

type Essential =
  'name' | 'title' | 'capability' | 'port' | 'payloads' | 'overhead' | 'encapsulate' | 'decapsulate';

/** Fills in what most planes have in common, and gives them all one shape for the engine's call sites. */
export function definePlane(entry: Pick<Plane, Essential> & Partial<Plane>): Plane {
  return {
    name: entry.name,
    title: entry.title,
    capability: entry.capability,
    protocol: entry.protocol ?? Protocol.udp,
    port: entry.port,
    payloads: entry.payloads,
    omitsInnerChecksum: entry.omitsInnerChecksum ?? false,
    refusal: entry.refusal ?? (() => undefined),
    overhead: entry.overhead,
    carriesRemote: entry.carriesRemote ?? (() => false),
    remotePairs: entry.remotePairs ?? (() => 1),
    saves: entry.saves ?? (() => 0),
    sealsPayload: entry.sealsPayload ?? (() => false),
    encapsulate: entry.encapsulate,
    fragment: entry.fragment ?? (() => undefined),
    recognises: entry.recognises ?? (() => true),
    decapsulate: entry.decapsulate,
  };
}

/** For planes whose payload announces itself by its IP version. */
export function takeIpPayload(packet: Packet): DropReason | undefined {
  const version = packet.length > 0 ? packet.view.getUint8(packet.start) >> 4 : 0;
  if (version !== 4 && version !== 6) return 'malformed-inner';
  packet.kind = version === 4 ? 'ipv4' : 'ipv6';
  return undefined;
}
