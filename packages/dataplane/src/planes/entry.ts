import {
  type Fault,
  type lisp,
  NO_NEXT,
  Outgoing,
  PLANE_TABLE,
  type Plane,
  type PlaneName,
} from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { Departure } from '../departure.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { GteSender } from '../gte/sender.ts';
import type { Packet, PayloadKind } from '../packet.ts';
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
  /** Takes a fragment whose header has been pulled. If it was the last one missing, the packet becomes the whole. */
  take(packet: Packet, arrival: Arrival): DropReason | 'whole' | 'held';
}

/** What the engine does with one plane's header. The rules that all tunnels share are in `rules/` and `offload/`. */
export interface PlaneEntry extends Plane {
  /** Why this packet, though of a kind in `payloads`, cannot be carried. */
  refusal(packet: Packet, tunnel: TunnelView): DropReason | undefined;
  /** The bytes that `encapsulate` adds. */
  overhead(tunnel: TunnelView, kind: PayloadKind, remote: boolean): number;
  /** Whether the header can announce by RCO a checksum that starts so far into the payload. */
  carriesRemote(tunnel: TunnelView, start: number): boolean;
  /** How many checksums the header can announce at once, if it can announce one. */
  remotePairs(tunnel: TunnelView): number;
  /** The bytes of this classified packet that `encapsulate` leaves out. */
  saves(packet: Packet, tunnel: TunnelView): number;
  /** Whether the header depends on the payload, which must then not change after the header is written. */
  sealsPayload(site: SiteSettings): boolean;
  /** Pushes the tunnel header. */
  encapsulate(packet: Packet, tunnel: TunnelView, departure: Departure): void;
  /** Whether `encapsulate` pushes the same bytes for all packets of one shape, and does nothing else. */
  sendsAlike(tunnel: TunnelView): boolean;
  /** Cuts a final packet that is too big into pieces for `encapsulate`, if the plane can. */
  fragment(packet: Packet, tunnel: TunnelView, departure: Departure): Iterable<Packet> | undefined;

  /** Among planes that share a port, whether the packet, from its tunnel header on, is of this one. */
  recognises(packet: Packet, arrival: Arrival): boolean;
  /** Reads the tunnel header into `arrival`, pulls it, and sets the packet's kind. `held` awaits more fragments. */
  decapsulate(packet: Packet, arrival: Arrival, pieces: Pieces): DropReason | 'held' | undefined;
}

/** What a plane does beyond, or in place of, reading and writing its format. */
export type Specials = Partial<Omit<PlaneEntry, keyof Plane>>;

const DROP_FOR: Readonly<Record<Fault, DropReason>> = {
  truncated: 'malformed-tunnel',
  malformed: 'malformed-tunnel',
  version: 'unsupported-flag',
  unreadable: 'unsupported-flag',
};

/** Scratch space, for asking a format about a header that is not being written. */
const trial = new Outgoing();

/** Every entry starts from this one literal. That gives them all one shape, which keeps V8's call sites fast. */
export function planeEntry(name: PlaneName, specials: Specials = {}): PlaneEntry {
  const plane = PLANE_TABLE[name];
  const { title, capability, protocol, port, payloads, omitsInnerChecksum, format } = plane;
  const entry: PlaneEntry = {
    name,
    title,
    capability,
    protocol,
    port,
    payloads,
    omitsInnerChecksum,
    format,
    refusal: () => undefined,
    overhead: (tunnel, kind, remote) => format.length(trialFor(tunnel, kind, remote)),
    carriesRemote: (tunnel, start) => format.remoteRoom(trialFor(tunnel), start) > 0,
    remotePairs: (tunnel) => format.remoteRoom(trialFor(tunnel), 0),
    saves: () => 0,
    sealsPayload: () => false,
    encapsulate: (packet, tunnel, departure) => pushHeader(plane, packet, tunnel, departure),
    sendsAlike: (tunnel) => format.isReusable(trialFor(tunnel)),
    fragment: () => undefined,
    recognises: ({ view, start, end }) => format.recognises(view, start, end),
    decapsulate: (packet, arrival) => readHeader(plane, packet, arrival) ?? pullHeader(packet, arrival),
  };
  return Object.assign(entry, specials);
}

export function pushHeader(
  { format }: Plane,
  packet: Packet,
  tunnel: TunnelView,
  departure: Departure,
): void {
  describeTunnel(departure, tunnel, packet.kind);
  format.write(packet.view, packet.push(format.length(departure)), departure);
}

/** Reads the header at the start of the packet into `arrival`, and says why it must be dropped, if it must. */
export function readHeader(
  { format }: Plane,
  { view, start, end }: Packet,
  arrival: Arrival,
): DropReason | undefined {
  format.read(view, start, end, arrival);
  if (arrival.fault !== undefined) return DROP_FOR[arrival.fault];
  // An observer opens a control message too, if it holds a packet.
  const isDropped = arrival.isControl && (arrival.refuses('control-message') || arrival.next === NO_NEXT);
  return isDropped ? 'control-message' : undefined;
}

/** Makes the packet start at the payload of the header that has been read. */
export function pullHeader(packet: Packet, { kind, payload, meter }: Arrival): DropReason | undefined {
  if (kind === undefined) return 'unknown-payload';
  packet.kind = kind;
  packet.pull(payload - packet.start, meter);
  return undefined;
}

function trialFor(tunnel: TunnelView, kind: PayloadKind = 'ipv4', remote = false): Outgoing {
  describeTunnel(trial, tunnel, kind);
  trial.remoteCount = Number(remote);
  return trial;
}

function describeTunnel(outgoing: Outgoing, tunnel: TunnelView, kind: PayloadKind): void {
  const { site } = tunnel;
  outgoing.kind = kind;
  outgoing.instance = tunnel.instance;
  outgoing.signals = tunnel.signals;
  outgoing.hasChecksum = tunnel.outerChecksum;
  outgoing.groupPolicy = site.groupPolicy;
  outgoing.trace = site.ioam;
  outgoing.options = site.geneveOptions;
}
