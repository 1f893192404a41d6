import { plainSum, VALID } from '@underpass/checksum';
import { ip as ipHeader, ipv4 } from '@underpass/codecs/wire';
import type { Arena } from '../arena.ts';
import { hasRoomForPieces } from '../offload/segment.ts';
import type { Packet } from '../packet.ts';

/**
 * A damaged header is not fragmented, because each fragment's would be sound. Nor is a packet that would be too
 * long once reassembled.
 */
export function mayFragment({ ip, view }: Packet): boolean {
  if (ip.version !== 4 || !ipv4.mayFragment(view, ip.start)) return false;
  const offset = (view.getUint16(ip.start + ipv4.Field.fragment) & ipv4.FRAGMENT_OFFSET) * 8;
  return (
    offset + ip.end - ip.start <= ipHeader.MAX_LENGTH && plainSum(view, ip.start, ip.transport) === VALID
  );
}

/**
 * Cuts a final IPv4 packet into fragments of at most `limit` bytes, link header included (RFC 791).
 * Yields nothing if there would be too many.
 */
export function* fragmentIpv4(arena: Arena, packet: Packet, limit: number): Generator<Packet> {
  const { bytes, view } = arena;
  const { ip } = packet;
  const headers = ip.transport - packet.start;
  const size = Math.max(8, (limit - headers) & ~7);
  const word = view.getUint16(ip.start + ipv4.Field.fragment);
  const payloadLength = ip.end - ip.transport;
  const count = Math.ceil(payloadLength / size);
  if (!hasRoomForPieces(arena, count, headers, payloadLength)) return;

  for (let offset = 0; offset < payloadLength; offset += size) {
    const length = Math.min(size, payloadLength - offset);
    const piece = arena.allocate(headers + length, packet.kind, packet.id);
    bytes.copyWithin(piece.start, packet.start, ip.transport);
    bytes.copyWithin(piece.start + headers, ip.transport + offset, ip.transport + offset + length);

    const network = piece.start + ip.start - packet.start;
    const more = offset + length < payloadLength ? ipv4.MORE_FRAGMENTS : 0;
    if (offset > 0) blankUncopiedOptions(arena, network);
    view.setUint16(network + ipv4.Field.totalLength, piece.end - network);
    view.setUint16(network + ipv4.Field.fragment, (word + offset / 8) | more);
    ipv4.seal(view, network);
    piece.ip.parse(view, network, piece.end);
    piece.flowHash = packet.flowHash;
    yield piece;
  }
}

/** Options without the copied bit belong to the first fragment. Padding takes their place, as in Linux. */
function blankUncopiedOptions({ bytes, view }: Arena, network: number): void {
  const end = network + ipv4.headerLength(view, network);
  let at = network + ipv4.HEADER_LENGTH;
  for (let length = ipv4.optionLength(view, at, end); length > 0; length = ipv4.optionLength(view, at, end)) {
    if (!(view.getUint8(at) & ipv4.Option.copied)) bytes.fill(ipv4.Option.padding, at, at + length);
    at += length;
  }
}
