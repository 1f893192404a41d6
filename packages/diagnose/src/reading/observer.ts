// The one place that knows the follower: it turns each followed packet into sightings for a capture's tables.

import type { FollowedPacket } from '@underpass/analysis';
import { Cooked, Cooked2 } from '@underpass/capture/link-header';
import { compact, ethernet, ip, ipv6, Protocol, udp } from '@underpass/codecs/wire';
import {
  type Finding,
  guessCompactPrefixLength,
  isBad,
  isPartial,
  type Outline,
  type Span,
} from '@underpass/inspect';
import { macAt } from '../observations/address.ts';
import type { Capture } from '../observations/capture.ts';
import { NONE, Sighting, type TunnelHeaders } from '../observations/sighting.ts';
import { fingerprint, readArp, readCompact, readIp, readRefusal } from './flow-headers.ts';

/** Tunnels that lie deeper than this inside others are not judged by themselves. */
const MAX_LEVELS = 3;
/** An ERSPAN tunnel carries copies of packets, so it is the tunnels inside it that the user means. */
const MIRROR = 'erspan';
/** Linux's PACKET_OTHERHOST. */
const COOKED_OTHER_HOST = 3;

/** Where the layers that matter lie in one packet. */
class Layers {
  /** The first layer of each tunnel, from the outside in. Only the first `count` belong to this packet. */
  readonly tunnels: Span[] = [];
  count = 0;
  /** The innermost IP or ARP header that the packet itself has, and the first one that it quotes. */
  network: Span | undefined;
  quotation: Span | undefined;
  quotedTunnel: Span | undefined;

  find(outline: Outline): void {
    this.count = 0;
    this.network = this.quotation = this.quotedTunnel = undefined;
    for (let depth = 0; depth < outline.count; depth++) {
      const span = outline.at(depth);
      const isIp = span.ip === span.ownIp && span.ip.version !== 0;
      if (span.within === 'quotation') {
        if (isIp) this.quotation ??= span;
        if (span.role === 'plane') this.quotedTunnel ??= span;
        continue;
      }
      if (span.startsTunnel) this.tunnels[this.count++] = span;
      if (isIp || span.kind === 'arp') this.network = span;
    }
  }
}

export class Observer {
  readonly #capture: Capture;
  readonly #sighting = new Sighting();
  readonly #layers = new Layers();

  constructor(capture: Capture) {
    this.#capture = capture;
  }

  /** `findings` spares it the judging of the checksums, if the caller has done that. */
  packet(packet: FollowedPacket, findings?: readonly Finding[]): undefined {
    const sighting = this.#sighting;
    const layers = this.#layers;
    if (packet.origin === 'record') this.#locate(packet);
    layers.find(packet.outline);
    sighting.badChecksum = sighting.refusal = undefined;
    sighting.hasSeed = sighting.flow.isRead = false;
    sighting.level = 0;
    sighting.isCut = packet.outline.isCut;
    if (packet.origin === 'message') this.#takeMessage(packet, findings);
    else if (layers.count === 0) this.#takeBare(packet);
    else this.#takeTunnelled(packet, findings);
  }

  #locate({ record, device, direction, header, arena }: FollowedPacket): void {
    const sighting = this.#sighting;
    sighting.packet = record.index;
    sighting.time = this.#capture.countRecord(record.seconds, record.nanoseconds, device);
    sighting.device = device;
    sighting.heading = direction === 'loop' ? undefined : direction;
    sighting.isDeviceUnknown = header.name === 'cooked';
    const typeAt =
      header.name === 'cooked2' ? Cooked2.direction : header.name === 'cooked' ? Cooked.direction + 1 : NONE;
    sighting.isForOtherHost = typeAt !== NONE && arena.bytes[record.start + typeAt] === COOKED_OTHER_HOST;
  }

  #takeBare({ outline, origin }: FollowedPacket): void {
    const sighting = this.#sighting;
    const { network } = this.#layers;
    if (origin !== 'record' || !network) return;
    sighting.isTunnelled = false;
    this.#readFlow(outline, network);
    const { last } = outline;
    if (last.problem === 'unread' && last.detail.includes('encrypted'))
      this.#capture.takeUnopened(last.detail, sighting);
    if (network.ip.fragment === 'later' && network.kind !== 'arp') this.#capture.takeLaterFragment(sighting);
    else this.#capture.take(sighting);
  }

  #takeTunnelled(packet: FollowedPacket, findings: readonly Finding[] | undefined): void {
    const sighting = this.#sighting;
    const { outline } = packet;
    const { tunnels, network, count } = this.#layers;
    const first = count > 1 && planeOf(outline, tunnels[0] as Span) === MIRROR ? 1 : 0;
    const outermost = tunnels[first] as Span;
    if (outermost.problem === 'malformed' && !outline.isCut) {
      this.#capture.takeUnopened(`malformed ${outermost.kind}: ${outermost.detail}`, sighting);
      return;
    }
    const wraps = count - first > 1 ? wrapsOf(outline.view, tunnels.slice(first, count)) : 1;
    const last = wraps > 1 ? first : Math.min(count, first + MAX_LEVELS) - 1;
    this.#readInside(outline, tunnels[count - 1] as Span, network);
    this.#takeChecksums(findings ?? packet.judge());
    sighting.isTunnelled = true;
    for (let place = first; place <= last; place++) {
      sighting.level = last - place;
      readTunnel(outline, tunnels[place] as Span, sighting);
      sighting.tunnel.wraps = wraps;
      if (packet.origin === 'record') this.#capture.take(sighting);
      else if (place === first) this.#capture.takeDatagram(sighting);
    }
  }

  /** A GTE message starts at its GUE header, and the connection that carried it supplies the outer addresses. */
  #takeMessage(packet: FollowedPacket, findings: readonly Finding[] | undefined): void {
    const sighting = this.#sighting;
    const { tunnel } = sighting;
    const { outline, outer } = packet;
    const header = outline.at(0);
    this.#readInside(outline, header, this.#layers.network);
    if (!sighting.flow.isRead) return;
    this.#takeChecksums(findings ?? packet.judge());
    tunnel.source.read(outer.addressView, 0, outer.version);
    tunnel.destination.read(outer.addressView, outer.addressLength, outer.version);
    readFrame(outline, header, sighting);
    // The segment that completed the message has just filled in the rest.
    tunnel.plane = 'gte';
    tunnel.isMessage = true;
    tunnel.isCarrier = false;
    tunnel.size = tunnel.overhead = 0;
    sighting.isTunnelled = true;
    this.#capture.take(sighting);
  }

  /** Reads the flow in the innermost tunnel, whose first layer is `tunnel`. */
  #readInside(outline: Outline, tunnel: Span, network: Span | undefined): void {
    const { view } = outline;
    const sighting = this.#sighting;
    if (isCompact(tunnel) && !tunnel.problem) {
      readCompact(view, tunnel, sighting.flow);
      fingerprint(view, tunnel.payload, tunnel.limit, undefined, sighting);
    } else if (network && (network.depth >= tunnel.depth || tunnel.kind === 'gte')) {
      this.#readFlow(outline, network);
      const layout = network.kind === 'arp' ? undefined : network.ip;
      fingerprint(view, layout?.transport ?? network.start, network.limit, layout, sighting);
    }
  }

  #readFlow(outline: Outline, network: Span): void {
    const { view } = outline;
    const sighting = this.#sighting;
    const { quotation, quotedTunnel } = this.#layers;
    if (network.kind === 'arp') readArp(view, network, sighting.flow);
    else readIp(view, network.ip, network.limit, sighting.flow);
    if (!quotation) return;
    readRefusal(view, network.ip.transport, network.ip.version, sighting);
    readIp(view, quotation.ip, quotation.limit, sighting.quoted);
    const isFirst = quotedTunnel?.ip === quotation.ip && !quotedTunnel.problem;
    sighting.quotedPlane = isFirst ? planeOf(outline, quotedTunnel) : undefined;
    sighting.quotedInstance = isFirst ? instanceOf(quotedTunnel) : NONE;
    if (isFirst && isCompact(quotedTunnel)) readPrefixes(view, quotedTunnel, sighting.quoted);
  }

  #takeChecksums(findings: readonly Finding[]): void {
    const sighting = this.#sighting;
    const innermost = this.#layers.network?.depth ?? 0;
    for (const finding of findings) {
      if (finding.cause === 'matches') continue;
      // A receiver does not drop an ICMP error for what it quotes.
      if (isBad(finding) && finding.cause !== 'quoted-header') sighting.badChecksum = finding.cause;
      else if (finding.depth > innermost)
        sighting.hasSeed ||= isPartial(finding) || finding.cause === 'cut-seed';
    }
  }
}

/** Reads the headers of the tunnel whose first layer is `span`. The flow inside has been read already. */
function readTunnel(outline: Outline, span: Span, sighting: Sighting): void {
  const { view } = outline;
  const { tunnel, flow } = sighting;
  const carrier = span.outer as Span;
  const layout = carrier.ip;
  tunnel.plane = planeOf(outline, span);
  if (isCompact(span) && layout.version === 6) readPrefixes(view, span, tunnel);
  else {
    tunnel.source.read(view, layout.source, layout.version);
    tunnel.destination.read(view, layout.finalDestination, layout.version);
  }
  tunnel.protocol = layout.protocol;
  tunnel.ttl = ip.ttl(view, layout.start);
  tunnel.instance = instanceOf(span);
  tunnel.size = layout.end - layout.start;
  tunnel.fragmentSize = layout.fragment === 'first' ? tunnel.size : 0;
  tunnel.isCarrier = span.kind === 'gte';
  tunnel.isMessage = tunnel.hasZeroChecksum = false;
  tunnel.port = tunnel.sourcePort = NONE;
  if (carrier.kind === 'udp' || carrier.kind === 'tcp') readPorts(view, carrier, tunnel);
  const isWhole = flow.size > 0 && (tunnel.fragmentSize === 0 || tunnel.size > tunnel.fragmentSize);
  tunnel.overhead = flow.isRead && isWhole && sighting.level === 0 ? tunnel.size - flow.size : 0;
  readFrame(outline, span, sighting);
}

function readPorts(view: DataView, { start, ip: layout }: Span, tunnel: TunnelHeaders): void {
  tunnel.sourcePort = view.getUint16(start + udp.Field.sourcePort);
  tunnel.port = view.getUint16(start + udp.Field.destinationPort);
  if (layout.protocol === Protocol.tcp) {
    // The client's port is the ephemeral one, and all the connections to one server make one tunnel.
    tunnel.port = Math.min(tunnel.port, tunnel.sourcePort);
    tunnel.sourcePort = NONE;
    return;
  }
  tunnel.hasZeroChecksum = view.getUint16(start + udp.Field.checksum) === 0;
  if (layout.fragment === 'first')
    tunnel.size = start - layout.start + view.getUint16(start + udp.Field.length);
}

/** Reads the MAC addresses of the frame in a tunnel, if it carries frames. */
function readFrame(outline: Outline, span: Span, { tunnel, flow }: Sighting): void {
  const { view } = outline;
  const frame = span.kind === 'ethernet' ? span : (layerAfter(outline, span) ?? span);
  const hasFrame = frame.kind === 'ethernet' && frame.holds(ethernet.Field.type);
  tunnel.sourceMac = hasFrame ? macAt(view, frame.start + ethernet.Field.source) : 0;
  tunnel.destinationMac = hasFrame ? macAt(view, frame.start + ethernet.Field.destination) : 0;
  tunnel.isFlooded = hasFrame
    ? ethernet.isForGroup(view, frame.start)
    : flow.isRead && flow.destination.isMulticast;
}

/** Compact LISP's outer addresses differ from flow to flow, so its endpoints are their prefixes. */
function readPrefixes(view: DataView, span: Span, into: Pick<TunnelHeaders, 'source' | 'destination'>): void {
  const at = span.ip.source;
  const length =
    span.kind === 'lisp-compact' ? guessCompactPrefixLength(view, at) : compact.FORM_2_PREFIX_LENGTH;
  into.source.readPrefix(view, at, length);
  into.destination.readPrefix(view, at + ipv6.ADDRESS_LENGTH, length);
}

function isCompact({ kind }: Span): boolean {
  return kind === 'lisp-compact' || kind === 'lisp-compact2';
}

function layerAfter(outline: Outline, { depth }: Span): Span | undefined {
  return depth + 1 < outline.count ? outline.at(depth + 1) : undefined;
}

/** ERSPAN and WCCP are known by their own names, although GRE carries them. IP in IP is named for its inner packet. */
function planeOf(outline: Outline, span: Span): string {
  if (span.plane) return span.plane;
  if (span.role === 'packet') return `${span.kind}-in-ip`;
  const next = layerAfter(outline, span)?.kind;
  return next === MIRROR || next === 'wccp' ? next : span.kind;
}

/** NVGRE leaves a key's low byte to the flow. Plain GRE compares the whole key, and small keys are all in that byte. */
function instanceOf({ header, kind, plane }: Span): number {
  if (!header || header.instanceLength === 0) return NONE;
  const isWholeKey = kind === 'gre' && (plane === undefined || header.instance === 0);
  return isWholeKey ? header.instance * 0x100 + header.entropy : header.instance;
}

/** How many of a packet's tunnels have the plane, the instance and the destination of the outermost. */
function wrapsOf(view: DataView, tunnels: readonly Span[]): number {
  const identityOf = (span: Span): string => {
    const { destination, addressLength } = (span.outer as Span).ip;
    const address = new Uint8Array(view.buffer, view.byteOffset + destination, addressLength);
    return `${span.kind} ${instanceOf(span)} ${address.join()}`;
  };
  const [outermost] = tunnels;
  const alike = tunnels.filter(({ kind }) => kind === outermost?.kind);
  if (alike.length < 2) return 1;
  const identities = alike.map(identityOf);
  return identities.filter((identity) => identity === identities[0]).length;
}
