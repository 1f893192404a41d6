// A probe goes through a tunnel as traffic does, so an answer shows that the plane, the path and the keys all work.
//
// It is a bare TCP acknowledgement, which every plane can carry, from 127.85.80.1 to 127.85.80.2. No host accepts
// those addresses from a network, so another make of tunnel discards it; BFD for VXLAN does the same (RFC 8971).
// The sequence number is a nonce, the acknowledgement number is a digest of the sender's locator, and the window
// holds the flags. On a TAP device it has an Ethernet header from and to the device's own address, so that a bridge
// at the far end does not flood it.

import { type Address, parsePrefix } from '@underpass/codecs';
import { buildPacket, crc32, ethernetFrame, Protocol, tcp } from '@underpass/codecs/wire';
import { type Arena, classify, type Packet } from '@underpass/dataplane';

export const PROBE_DESTINATION = parsePrefix('127.85.80.2/32');
const SOURCE = parsePrefix('127.85.80.1/32');
const DESTINATION_WORD = Buffer.from(PROBE_DESTINATION.address).readInt32BE();
const DISCARD_PORT = 9;

/** Each flag but `answer` is a fault that the answering router reports. */
export const ProbeFlag = {
  answer: 1,
  deviceDown: 2,
  otherDeviceKind: 4,
  unknownSender: 8,
  translated: 16,
  noReturnPath: 32,
} as const;

export interface Probe {
  readonly nonce: number;
  readonly flags: number;
  /** If it is not the digest of the outer source address, a NAT has changed that. 0 says nothing. */
  readonly sourceDigest: number;
}

export const digestOf = (address: Address): number => crc32(address, 0, address.length) >>> 0;

/** A classified packet, or with `macAddress` a frame. */
export function writeProbe(
  arena: Arena,
  { nonce, flags, sourceDigest }: Probe,
  macAddress: Address | undefined,
): Packet {
  const bytes = buildPacket({
    source: SOURCE.address,
    destination: PROBE_DESTINATION.address,
    protocol: Protocol.tcp,
    sourcePort: DISCARD_PORT,
    destinationPort: DISCARD_PORT,
    sequence: nonce,
    acknowledgment: sourceDigest,
    window: flags,
    checksum: 'seed',
  });
  const packet = macAddress
    ? arena.load(ethernetFrame({ source: macAddress, destination: macAddress }, bytes), 'ethernet', 0)
    : arena.load(bytes, 'ipv4', 0);
  classify(packet);
  packet.setPartial(packet.ip.transport, tcp.Field.checksum);
  return packet;
}

/** For a classified packet. */
export function isForProber({ ip, view }: Packet): boolean {
  return ip.version === 4 && view.getInt32(ip.destination) === DESTINATION_WORD;
}

export function readProbe({ ip, view }: Packet): Probe | undefined {
  if (ip.protocol !== Protocol.tcp || tcp.headerLength(view, ip.transport, ip.end) === 0) return undefined;
  return {
    nonce: view.getUint32(ip.transport + tcp.Field.sequence),
    sourceDigest: view.getUint32(ip.transport + tcp.Field.acknowledgment),
    flags: view.getUint16(ip.transport + tcp.Field.window),
  };
}
