import { parseAddress } from '@underpass/codecs';
import { ip, ipv6, PacketBuilder, Protocol, type tcp, viewOf } from '@underpass/codecs/wire';
import { Random } from '@underpass/underlay';

export interface PacketShape {
  /** Of the whole IP packet. */
  readonly size: number;
  readonly version?: 4 | 6;
  readonly protocol?: 'tcp' | 'udp';
  /** Of one IPv6 destination options header: a multiple of 8, up to 2048. */
  readonly extensionLength?: number;
  /** Of the payload's random bytes. */
  readonly seed?: number;
}

export const EIDS = {
  4: [parseAddress('10.1.0.1'), parseAddress('10.2.0.1')],
  6: [parseAddress('2001:db8:1::1'), parseAddress('2001:db8:2::1')],
} as const;

const PAD_N = 1;
const LONGEST_PADDING = 256;

const TCP_HEADER: tcp.Header = {
  sourcePort: 1000,
  destinationPort: 2000,
  sequence: 1,
  acknowledgment: 1,
  window: 8192,
};

/** A packet as a host's stack hands it down: its checksum field holds only the seed. */
export function makePacket(shape: PacketShape): Uint8Array {
  const { size, version = 4, extensionLength = 0, seed = 1 } = shape;
  const protocol = Protocol[shape.protocol ?? 'tcp'];
  const random = new Random(seed);
  const bytes = new Uint8Array(size).map(() => random.below(0x100));
  const [source, destination] = EIDS[version];
  // The headers are written as if there were no extension, and the IP header then moves up to make room for it.
  new PacketBuilder({ source, destination, protocol }).write(
    viewOf(bytes),
    extensionLength,
    size,
    TCP_HEADER,
  );
  if (extensionLength > 0) insertDestinationOptions(bytes, extensionLength, protocol);
  return bytes;
}

function insertDestinationOptions(bytes: Uint8Array, length: number, protocol: number): void {
  const end = ipv6.HEADER_LENGTH + length;
  bytes.copyWithin(0, length, end);
  bytes[ipv6.Field.nextHeader] = Protocol.destinationOptions;
  ip.setLength(viewOf(bytes), 0, bytes.length);
  bytes.fill(0, ipv6.HEADER_LENGTH, end);
  bytes.set([protocol, length / ipv6.MIN_EXTENSION_LENGTH - 1], ipv6.HEADER_LENGTH);
  for (let option = ipv6.HEADER_LENGTH + ipv6.ExtensionField.options; option < end; option += LONGEST_PADDING)
    bytes.set([PAD_N, Math.min(LONGEST_PADDING, end - option) - 2], option);
}
