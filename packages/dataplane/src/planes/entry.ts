import { type lisp, Protocol } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { Departure } from '../departure.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { GteSender } from '../gte/sender.ts';
import type { Packet, PayloadKind } from '../packet.ts';
import type { Plane } from '../plane.ts';
import type { SiteSettings } from '../settings.ts';

/** What a plane may know of the tunnel in which it sends. */
export interface TunnelView {
  readonly site: SiteSettings;
  readonly instance: number;
  readonly version: number;
  readonly port: number;
  /** The outer source address, and straight after it the destination. Compact planes rewrite them. */
  readonly addresses: DataView;
  readonly addressSum: number;
  readonly outerChecksum: boolean;
  readonly signals: lisp.Signals;
  readonly stream: GteSender | undefined;
  nextFragmentId: number;
  innerMtu(kind: PayloadKind, remote: boolean): number;
  sourcePort(flowHash: number): number;
}

/** Where a receiver keeps the pieces that a plane's `fragment` made. */
export interface Pieces {
  /** `field` says which piece `packet` is. If it was the last one missing, it becomes the whole. */
  take(packet: Packet, field: number, arrival: Arrival): DropReason | 'whole' | 'held';
}

/** One encapsulation. It knows its own header alone; the rules that all tunnels share are elsewhere. */
export interface PlaneEntry extends Plane {
  /** Why this packet, though of a kind in `payloads`, cannot be carried. */
  refusal(packet: Packet, tunnel: TunnelView): DropReason | undefined;
  /** The bytes that `encapsulate` adds. */
  overhead(tunnel: TunnelView, kind: PayloadKind, remote: boolean): number;
  /** Whether the header can announce by RCO a checksum that starts so far into the payload. */
  carriesRemote(tunnel: TunnelView, start: number): boolean;
  /** How many checksums the header can announce at once, if it can announce one. */
  remotePairs(site: SiteSettings): number;
  /** The bytes of this classified packet that `encapsulate` leaves out. */
  saves(packet: Packet, tunnel: TunnelView): number;
  sealsPayload(site: SiteSettings): boolean;
  /** Pushes the tunnel header. */
  encapsulate(packet: Packet, tunnel: TunnelView, departure: Departure): void;
  /** Whether `encapsulate` pushes the same bytes for all packets of one shape, and does nothing else. */
  sendsAlike(tunnel: TunnelView): boolean;
  /** Cuts a final packet that is too big into pieces for `encapsulate`, if the plane can. */
  fragment(packet: Packet, tunnel: TunnelView, departure: Departure): Iterable<Packet> | undefined;

  /** Among planes that share a port, whether the packet, from its tunnel header on, is of this one. */
  recognises(packet: Packet, arrival: Arrival): boolean;
  /** Pulls the tunnel header, sets the packet's kind, and tells `arrival` the rest. `held` awaits more pieces. */
  decapsulate(packet: Packet, arrival: Arrival, pieces: Pieces): DropReason | 'held' | undefined;
  /** Whether `decapsulate`, which has just taken the header at `at`, went by its bytes alone, and only pulled it. */
  readsAlike(view: DataView, at: number, arrival: Arrival): boolean;
}

type Essential =
  'name' | 'title' | 'capability' | 'port' | 'payloads' | 'overhead' | 'encapsulate' | 'decapsulate';

/** Fills in what most planes have in common, and gives them all one shape for the engine's call sites. */
export function definePlane(entry: Pick<PlaneEntry, Essential> & Partial<PlaneEntry>): PlaneEntry {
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
    sendsAlike: entry.sendsAlike ?? (() => false),
    fragment: entry.fragment ?? (() => undefined),
    recognises: entry.recognises ?? (() => true),
    decapsulate: entry.decapsulate,
    readsAlike: entry.readsAlike ?? (() => false),
  };
}

/** For an entry whose header is always fit for a template. */
export const ALWAYS_ALIKE = { sendsAlike: (): boolean => true, readsAlike: (): boolean => true } as const;

/** For planes whose payload announces itself by its IP version. */
export function takeIpPayload(packet: Packet): DropReason | undefined {
  const version = packet.length > 0 ? packet.view.getUint8(packet.start) >> 4 : 0;
  if (version !== 4 && version !== 6) return 'malformed-inner';
  packet.kind = version === 4 ? 'ipv4' : 'ipv6';
  return undefined;
}
