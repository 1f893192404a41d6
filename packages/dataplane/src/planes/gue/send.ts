import { gue, ip as ipHeader, Protocol, writeRemotePairs } from '@underpass/codecs/wire';
import type { Departure, Piece } from '../../departure.ts';
import { hasRoomForPieces } from '../../offload/segment.ts';
import type { Packet, PayloadKind } from '../../packet.ts';
import type { TunnelView } from '../entry.ts';
import { checksumOf, crcOf, type Message, securityFlags, sign, writeSecurity } from './security.ts';
import { AES_GCM } from './transform.ts';

const { Flag } = gue;
/** The extensions that take more than a store to write. */
const ELABORATE = Flag.security | Flag.fragment | Flag.transform | Flag.checksum | Flag.crc;
const MAX_COVERAGE = 0xffff;
/** In a GUE header these announce a whole packet, or none. */
const NOT_TRANSPORTS: readonly number[] = [Protocol.ipv4, Protocol.ipv6, Protocol.etherIp, Protocol.none];

/** Scratch space, used within one call. */
const layout = new gue.Layout();

/** Of the longest header that the tunnel sends on a packet that is not cut. */
export function gueHeaderLength(tunnel: TunnelView, remote: boolean): number {
  layout.arrange(
    flagsFor(tunnel, remote, tunnel.stream?.options.flavour === 'transport' ? Flag.natChecksum : 0),
  );
  return layout.length;
}

export function gueOverhead(tunnel: TunnelView, kind: PayloadKind, remote: boolean): number {
  const header = gueHeaderLength(tunnel, remote);
  const transform = layout.transform ? AES_GCM.prefix + AES_GCM.suffix : 0;
  return header + transform + (kind === 'ethernet' ? gue.ETHER_IP_LENGTH : 0);
}

export function sendsPlainHeader(tunnel: TunnelView): boolean {
  return !(flagsFor(tunnel, false, 0) & ELABORATE);
}

export function pushGue(packet: Packet, tunnel: TunnelView, departure: Departure): void {
  const { view } = packet;
  const { piece } = departure;
  let protocol: number;
  let needed = 0;
  if (piece) {
    protocol = piece.offset === 0 ? piece.protocol : Protocol.none;
    needed = Flag.fragment;
  } else if (omitsIpHeader(packet, tunnel)) {
    protocol = packet.ip.protocol;
    packet.start = packet.ip.transport;
    // Its checksum covers addresses that a NAT may change (extensions, section 9.2).
    needed = Flag.natChecksum;
  } else {
    protocol = preparePayload(packet);
  }
  layout.arrange(flagsFor(tunnel, departure.remoteCount > 0, needed));
  if (layout.transform) {
    packet.push(AES_GCM.prefix);
    packet.end += AES_GCM.suffix;
  }
  const at = packet.push(layout.length);
  if (layout.flags & ELABORATE) packet.memory.bytes.fill(0, at, at + layout.length);
  layout.write(view, at, layout.transform ? Protocol.none : protocol);
  if (layout.group) view.setUint32(at + layout.group, tunnel.instance);
  if (layout.remoteChecksum)
    writeRemotePairs(view, at + layout.remoteChecksum, departure, at + layout.length);
  if (layout.natChecksum) view.setInt32(at + layout.natChecksum, tunnel.addressSum << 16);
  if (piece) writeFragmentField(view, at + layout.fragment, piece);
  if (layout.transform) view.setUint16(at + layout.transform, (AES_GCM.type << 8) | protocol);
  if (layout.flags & ELABORATE) {
    protect({ packet, at, layout, addresses: new Uint8Array(tunnel.addresses.buffer) }, tunnel, departure);
  }
}

/**
 * GTE's transport flavour. The receiver makes a plain IP header from the connection (section 3.3.2), so any
 * packet that would lose an address or an option by that is sent whole.
 */
export function omitsIpHeader(
  { ip, kind, view }: Packet,
  { stream, addresses, version }: TunnelView,
): boolean {
  if (stream?.options.flavour !== 'transport' || kind === 'ethernet' || ip.version !== version) return false;
  const isPlain = ip.fragment === 'whole' && ip.transport - ip.start === ipHeader.headerLength(version);
  if (!isPlain || NOT_TRANSPORTS.includes(ip.protocol)) return false;
  for (let at = 0; at < addresses.byteLength; at += 4) {
    if (addresses.getInt32(at) !== view.getInt32(ip.source + at)) return false;
  }
  return true;
}

/** Yields nothing if there would be too many fragments. */
export function* cutIntoFragments(
  packet: Packet,
  tunnel: TunnelView,
  departure: Departure,
): Generator<Packet> {
  const { arena } = departure;
  const protocol = preparePayload(packet);
  layout.arrange(flagsFor(tunnel, false, Flag.fragment));
  const added = layout.length - gueHeaderLength(tunnel, false);
  const size = (tunnel.innerMtu('ipv4', false) - added) & gue.FRAGMENT_OFFSET;
  const count = Math.ceil(packet.length / size);
  if (!hasRoomForPieces(arena, count, 0, packet.length)) return;

  const identification = tunnel.nextFragmentId;
  tunnel.nextFragmentId = (identification + 1) >>> 0;
  for (let offset = 0; offset < packet.length; offset += size) {
    const piece = arena.load(packet.bytes().subarray(offset, offset + size), packet.kind, packet.id);
    piece.flowHash = packet.flowHash;
    departure.piece = { identification, offset, more: offset + size < packet.length, protocol };
    yield piece;
  }
  departure.piece = undefined;
}

/** `needed` are those that the payload itself calls for. */
function flagsFor(
  { site, instance, stream, version, outerChecksum }: TunnelView,
  remote: boolean,
  needed: number,
): number {
  const options = site.gue;
  let flags = securityFlags(options) | needed;
  // The group identifier is GUE's only field that can keep instances apart.
  if (instance !== 0) flags |= Flag.group;
  if (options.transformKey) flags |= Flag.transform;
  if (options.natChecksum) flags |= Flag.natChecksum;
  // TCP's checksum covers a GTE message (section 3.7), and a template is the same for every payload.
  if (options.checksum && !stream) flags |= Flag.checksum;
  if (options.crc && !stream?.options.template) flags |= Flag.crc;
  // Nothing else covers IPv6's addresses (extensions, section 8.2). A bare header stays one that Linux reads.
  if (flags !== 0 && version === 6 && !outerChecksum) flags |= Flag.checksum;
  if (!remote) return flags;
  return flags === 0 && !stream ? Flag.linuxPrivate : flags | Flag.remoteChecksum;
}

/** Makes the packet start at the GUE payload, and returns that payload's protocol. */
function preparePayload(packet: Packet): number {
  if (packet.kind !== 'ethernet') return packet.kind === 'ipv4' ? Protocol.ipv4 : Protocol.ipv6;
  packet.view.setUint16(packet.push(gue.ETHER_IP_LENGTH), gue.ETHER_IP_HEADER);
  return Protocol.etherIp;
}

function writeFragmentField(view: DataView, at: number, piece: Piece): void {
  view.setUint16(at + gue.FragmentField.offset, piece.offset | (piece.more ? gue.MORE_FRAGMENTS : 0));
  view.setUint8(at + gue.FragmentField.protocol, piece.protocol);
  // The identification's top 8 bits stay zero.
  view.setUint32(at + gue.FragmentField.identification + 1, piece.identification);
}

function protect(message: Message, tunnel: TunnelView, departure: Departure): void {
  const { packet, at } = message;
  const { bytes, view } = packet.memory;
  const { hmac, transformKey } = tunnel.site.gue;
  const payload = at + layout.length;
  const coverage = Math.min(packet.end - payload, MAX_COVERAGE);
  if (layout.security)
    writeSecurity(message, tunnel.site.gue, tunnel.stream?.options.template ? 0 : coverage);
  if (layout.crc) view.setUint16(at + layout.crc + gue.CrcField.coverage, coverage);
  if (layout.checksum && tunnel.site.gue.checksum)
    view.setUint16(at + layout.checksum + gue.ChecksumField.coverage, coverage);

  if (transformKey)
    AES_GCM.apply(transformKey, bytes.subarray(at, payload), bytes.subarray(payload, packet.end));
  if (hmac) sign(message, hmac.key);
  if (layout.crc) view.setUint32(at + layout.crc + gue.CrcField.crc, crcOf(message) ?? 0);
  if (layout.checksum) {
    const ports = departure.sourcePort + tunnel.port;
    view.setUint16(at + layout.checksum, checksumOf(message, ports, departure.meter) ?? 0);
  }
}
