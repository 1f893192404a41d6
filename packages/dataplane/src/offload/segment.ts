import { type Meter, pseudoHeaderSum } from '@underpass/checksum';
import {
  gre,
  type IpLayout,
  ip as ipHeader,
  ipv4,
  Protocol,
  tcp,
  transport,
  udp,
} from '@underpass/codecs/wire';
import type { Arena } from '../arena.ts';
import type { Batch } from '../batch.ts';
import type { Packet } from '../packet.ts';
import { addressSum, finishAt, localSum } from './checksum.ts';

/** The most segments or fragments that one packet may become. */
export const MAX_PIECES = 4096;

export function hasRoomForPieces(arena: Arena, count: number, headers: number, payload: number): boolean {
  return count <= MAX_PIECES && arena.fits(count, count * headers + payload);
}

/**
 * Cuts the TCP or UDP payload that `ip` describes into `segmentSize` pieces, each behind a copy
 * of every header. The pieces are `partial`, with fresh seeds. Tunnel headers are left as they were.
 * Returns false if there would be too many.
 */
export function segment(
  arena: Arena,
  packet: Packet,
  meter: Meter,
  out: Batch,
  ip: IpLayout = packet.ip,
): boolean {
  const { view, segmentSize } = packet;
  const payload = ip.transport + transport.headerLength(view, ip);
  const headers = payload - packet.start;
  const count = Math.max(1, Math.ceil((ip.end - payload) / segmentSize));
  if (!hasRoomForPieces(arena, count, headers, ip.end - payload)) return false;
  const addresses = addressSum(packet, ip, meter);
  const checksumOffset = transport.checksumOffset(ip.protocol);

  for (let index = 0; index < count; index++) {
    const from = payload + index * segmentSize;
    const to = Math.min(ip.end, from + segmentSize);
    const piece = arena.allocate(headers + to - from, packet.kind, packet.id);
    arena.bytes.copyWithin(piece.start, packet.start, payload);
    arena.bytes.copyWithin(piece.start + headers, from, to);

    const network = piece.start + ip.start - packet.start;
    const header = piece.start + ip.transport - packet.start;
    fitSegment(
      view,
      ip.protocol,
      network,
      header,
      piece.end,
      index,
      from - payload,
      index === count - 1,
      addresses,
    );

    piece.setPartial(header, checksumOffset);
    piece.ip.parse(view, network, piece.end);
    piece.flowHash = packet.flowHash;
    out.add(piece);
  }
  return true;
}

/**
 * Fits copies of a packet's IP header, at `network`, and TCP or UDP header, at `header`, to its segment at `index`,
 * which would end at `end` and starts `offset` bytes into the payload. `addresses` is the sum for the seed.
 */
export function fitSegment(
  view: DataView,
  protocol: number,
  network: number,
  header: number,
  end: number,
  index: number,
  offset: number,
  isLast: boolean,
  addresses: number,
): void {
  resizeIp(view, network, end, index);
  if (protocol === Protocol.udp) view.setUint16(header + udp.Field.length, end - header);
  else advanceTcp(view, header, offset, isLast);
  view.setUint16(
    header + transport.checksumOffset(protocol),
    pseudoHeaderSum(addresses, protocol, end - header),
  );
}

/**
 * Fits a tunnel's headers, which `outer` describes in the whole packet, to the segment at `index`. The tunnel
 * header itself, with any RCO option, is right as copied (RCO, section 3.4).
 */
export function fitTunnel(whole: Packet, outer: IpLayout, piece: Packet, index: number, meter: Meter): void {
  const { view } = piece;
  const shift = piece.start - whole.start;
  const header = outer.transport + shift;
  resizeIp(view, outer.start + shift, piece.end, index);

  const isUdp = outer.protocol === Protocol.udp;
  const offset = isUdp ? udp.Field.checksum : gre.Field.checksum;
  if (isUdp) view.setUint16(header + udp.Field.length, piece.end - header);
  const hasChecksum = isUdp
    ? view.getUint16(header + offset)
    : outer.protocol === Protocol.gre && view.getUint16(header) & gre.Flag.checksum;
  if (!hasChecksum) return;

  const seed = isUdp ? pseudoHeaderSum(addressSum(whole, outer, meter), Protocol.udp, piece.end - header) : 0;
  view.setUint16(header + offset, seed);
  if (whole.checksumStart === outer.transport) piece.setPartial(header, offset);
  else view.setUint16(header + offset, finishAt(localSum(piece, header, meter), offset));
}

/** Does for an IP header what its stack left to the NIC: Windows writes neither its length nor its checksum. */
export function finishIpHeader(view: DataView, at: number, end: number): void {
  if (ipHeader.isIpv4(view, at) && view.getUint16(at + ipv4.Field.checksum) === 0) ipv4.seal(view, at);
  ipHeader.setLength(view, at, end - at);
}

/** Fits a copied IP header to the segment at `index`. One that was damaged stays so. */
function resizeIp(view: DataView, at: number, end: number, index: number): void {
  finishIpHeader(view, at, end);
  if (!ipHeader.isIpv4(view, at)) return;
  const identification = (view.getUint16(at + ipv4.Field.identification) + index) & 0xffff;
  ipv4.setWord(view, at, ipv4.Field.identification, identification);
}

function advanceTcp(view: DataView, at: number, offset: number, isLast: boolean): void {
  let flags = view.getUint8(at + tcp.Field.flags);
  if (offset > 0) {
    // A SYN takes a sequence number of its own. The urgent pointer counts from the sequence number.
    const advance = offset + (flags & tcp.Flag.syn ? 1 : 0);
    view.setInt32(at + tcp.Field.sequence, view.getInt32(at + tcp.Field.sequence) + advance);
    flags &= ~(tcp.Flag.cwr | tcp.Flag.syn);
    if (flags & tcp.Flag.urg) {
      const urgent = Math.max(0, view.getUint16(at + tcp.Field.urgentPointer) - advance);
      view.setUint16(at + tcp.Field.urgentPointer, urgent);
      if (urgent === 0) flags &= ~tcp.Flag.urg;
    }
  }
  view.setUint8(at + tcp.Field.flags, isLast ? flags : flags & ~(tcp.Flag.psh | tcp.Flag.fin));
}
