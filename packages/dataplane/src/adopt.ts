import { Meter, pseudoHeaderSum } from '@underpass/checksum';
import { ip as ipHeader, ipv6, Protocol, sctp, transport } from '@underpass/codecs/wire';
import { classify } from './classify.ts';
import { addressSum } from './offload/checksum.ts';
import type { Packet } from './packet.ts';

/** Reading a packet's state off its bytes is no part of any host's work. */
const unread = new Meter();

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
  } else if (transport.headerLength(packet.view, ip) > 0) {
    adoptSeed(packet);
  }
  return true;
}

function adoptSeed(packet: Packet): void {
  const { ip, view } = packet;
  const offset = transport.checksumOffset(ip.protocol);
  const addresses = addressSum(packet, ip, unread);
  const seed = pseudoHeaderSum(addresses, ip.protocol, transport.coveredEnd(view, ip) - ip.transport);
  const found = view.getUint16(ip.transport + offset);
  // Some drivers seed a packet for segmentation without its length.
  const isLengthless = ip.protocol === Protocol.tcp && found === pseudoHeaderSum(addresses, ip.protocol, 0);
  // A packet too long for its length field was never on a wire, whatever its checksum field holds.
  const isOversize =
    ip.protocol === Protocol.tcp && ip.end - ip.start > ipHeader.MAX_LENGTH + ipv6.HEADER_LENGTH;
  if (found !== seed && !isLengthless && !isOversize) return;

  view.setUint16(ip.transport + offset, seed);
  if (ip.version === 6) removeJumboHeader(packet);
  packet.setPartial(ip.transport, offset);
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
