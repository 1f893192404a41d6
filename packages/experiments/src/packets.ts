import { pseudoHeaderSum, sum } from '@underpass/checksum';
import { parseAddress } from '@underpass/codecs';
import { ip, ipv6, Protocol, tcp, transport, udp } from '@underpass/codecs/wire';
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
  flags: tcp.Flag.ack,
  window: 8192,
};

/** A packet as a host's stack hands it down: its checksum field holds only the seed. */
export function makePacket(shape: PacketShape): Uint8Array {
  const { size, version = 4, extensionLength = 0, seed = 1 } = shape;
  const protocol = Protocol[shape.protocol ?? 'tcp'];
  const random = new Random(seed);
  const bytes = new Uint8Array(size).map(() => random.below(0x100));
  const view = new DataView(bytes.buffer);
  const addresses = Uint8Array.of(...EIDS[version][0], ...EIDS[version][1]);
  const next = extensionLength > 0 ? Protocol.destinationOptions : protocol;
  bytes.set(addresses, ip.addressesField(version));
  ip.write(view, 0, { version, trafficClass: 0, ttl: ip.DEFAULT_TTL, protocol: next }, size);

  const at = ip.headerLength(version) + extensionLength;
  if (extensionLength > 0) {
    bytes.fill(0, ipv6.HEADER_LENGTH, at);
    for (
      let option = ipv6.HEADER_LENGTH + ipv6.ExtensionField.options;
      option < at;
      option += LONGEST_PADDING
    ) {
      bytes.set([PAD_N, Math.min(LONGEST_PADDING, at - option) - 2], option);
    }
    bytes.set([protocol, extensionLength / ipv6.MIN_EXTENSION_LENGTH - 1], ipv6.HEADER_LENGTH);
  }
  if (protocol === Protocol.tcp) tcp.write(view, at, TCP_HEADER);
  else udp.write(view, at, TCP_HEADER.sourcePort, TCP_HEADER.destinationPort, size - at);
  view.setUint16(
    at + transport.checksumOffset(protocol),
    pseudoHeaderSum(sum(addresses), protocol, size - at),
  );
  return bytes;
}
