import { Meter, pseudoHeaderSum } from '@underpass/checksum';
import { type IpLayout, ip as ipHeader, ipv6, Protocol, sctp, transport, udp } from '@underpass/codecs/wire';
import { classify } from './classify.ts';
import { addressSum, finishAt, localSum, verifyTransport } from './offload/checksum.ts';
import { Nest, seedOf } from './offload/nest.ts';
import { finishIpHeader } from './offload/segment.ts';
import type { Packet } from './packet.ts';

/** Reading a packet's state off its bytes is no part of any host's work. */
const unread = new Meter();
const nest = new Nest();

/** The next header, length and first two option bytes of a hop-by-hop header that holds only a jumbo length. */
const JUMBO_HEADER = { mask: 0x00ffffff, value: 0x0000c204, length: 8 } as const;

/**
 * Prepares a packet that came as bare bytes, from a capture or a user. A checksum field that holds
 * only the seed marks it `partial`, as it was in the stack that made it. Any other checksum is kept,
 * right or wrong. Returns false if the packet is not what its kind says.
 */
export function adoptPacket(packet: Packet): boolean {
  if (!classify(packet)) return false;
  const { ip } = packet;
  if (ip.version === 0) return true;
  if (packet.kind !== 'ethernet') packet.end = ip.end;
  if (ip.fragment !== 'whole') return true;

  if (ip.protocol === Protocol.sctp) {
    const hasHeader = ip.transport + sctp.HEADER_LENGTH <= ip.end;
    if (hasHeader && packet.view.getUint32(ip.transport + sctp.Field.checksum) === 0) {
      packet.setPartial(ip.transport, sctp.Field.checksum);
    }
  } else if (transport.headerLength(packet.view, ip) > 0 && isUnfinished(packet, ip)) {
    if (ip.version === 6) removeJumboHeader(packet);
    finishIpHeader(packet.view, ip.start, ip.end);
    plantSeed(packet, ip);
  }
  return true;
}

/**
 * Takes an adopted packet's good TCP or UDP checksum back to its seed, so that RCO has one to leave to the
 * receiver. A bad one never goes back.
 */
export function reopenChecksum(packet: Packet): void {
  if (packet.checksum !== 'final') return;
  const isNested = nest.find(packet);
  const ip = isNested ? nest.inner : packet.ip;
  const covering = isNested ? [...nest.summed(packet), ip] : [ip];
  if (!covering.every((layer) => verifyTransport(packet, layer, unread) === 'good')) return;
  const found = packet.view.getUint16(ip.transport + transport.checksumOffset(ip.protocol));
  // The receiver would write TCP's other form of zero, and so change the packet.
  if (ip.protocol !== Protocol.tcp || found !== 0xffff) plantSeed(packet, ip);
}

function isUnfinished(packet: Packet, ip: IpLayout): boolean {
  const { view } = packet;
  const addresses = addressSum(packet, ip, unread);
  const found = view.getUint16(ip.transport + transport.checksumOffset(ip.protocol));
  if (found === pseudoHeaderSum(addresses, ip.protocol, transport.coveredEnd(view, ip) - ip.transport))
    return true;
  // Some drivers seed a packet for segmentation without its length.
  return (
    ip.protocol === Protocol.tcp &&
    (found === pseudoHeaderSum(addresses, ip.protocol, 0) || isOversize(packet))
  );
}

/** A packet too long for its length field was never on a wire, whatever its checksum fields hold. */
function isOversize({ ip }: Packet): boolean {
  return ip.end - ip.start > ipHeader.MAX_LENGTH + (ip.version === 6 ? ipv6.HEADER_LENGTH : 0);
}

function plantSeed(packet: Packet, ip: IpLayout): void {
  const offset = transport.checksumOffset(ip.protocol);
  const length = transport.coveredEnd(packet.view, ip) - ip.transport;
  packet.view.setUint16(
    ip.transport + offset,
    pseudoHeaderSum(addressSum(packet, ip, unread), ip.protocol, length),
  );
  packet.setPartial(ip.transport, offset);
}

/**
 * As `adoptPacket`, for a tunnel packet whose innermost checksum is a seed, which can then be segmented or left
 * to RCO. Each checksum around it must be a seed too, or derived from it. Any other packet stays as it came,
 * and gives false.
 */
export function adoptNested(packet: Packet): boolean {
  if (!classify(packet) || !nest.find(packet) || !isUnfinished(packet, nest.inner)) return false;
  const { view, start, memory } = packet;
  const headers = memory.bytes.slice(start, nest.inner.transport + transport.headerLength(view, nest.inner));
  for (const ip of [...nest.tunnels, nest.inner]) finishIpHeader(view, ip.start, ip.end);
  plantSeed(packet, nest.inner);
  for (const ip of nest.summed(packet).reverse()) {
    const field = ip.transport + udp.Field.checksum;
    const found = view.getUint16(field);
    const seed = seedOf(packet, ip, unread);
    view.setUint16(field, seed);
    const derived = finishAt(localSum(packet, ip.transport, unread), udp.Field.checksum);
    view.setUint16(field, derived);
    if (found === seed || found === derived || isOversize(packet)) continue;
    memory.bytes.set(headers, start);
    packet.checksum = 'final';
    return false;
  }
  return true;
}

/** Linux's BIG TCP adds this header for itself, and removes it before it cuts the packet. */
function removeJumboHeader(packet: Packet): void {
  const { ip, view } = packet;
  const header = ip.start + ipv6.HEADER_LENGTH;
  const nextHeader = ip.start + ipv6.Field.nextHeader;
  if (view.getUint8(nextHeader) !== Protocol.hopByHop || view.getUint16(ip.start + ipv6.Field.payloadLength))
    return;
  if ((view.getUint32(header) & JUMBO_HEADER.mask) !== JUMBO_HEADER.value) return;

  view.setUint8(nextHeader, view.getUint8(header));
  packet.memory.bytes.copyWithin(packet.start + JUMBO_HEADER.length, packet.start, header);
  packet.start += JUMBO_HEADER.length;
  classify(packet);
}
