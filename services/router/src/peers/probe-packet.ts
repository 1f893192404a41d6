// A probe goes through a tunnel as traffic does, so an answer shows that the plane, the path and the keys all work.
//
// It is a bare TCP acknowledgement, which every plane can carry, from 127.85.80.1 to 127.85.80.2. No host accepts
// those addresses from a network, so another make of tunnel discards it; BFD for VXLAN does the same (RFC 8971).
// The sequence number is a nonce, and the window holds the flags. On a TAP device it wears an Ethernet header from
// and to the device's own address, so a bridge at the far end does not flood it.

import { type Address, parsePrefix } from '@underpass/codecs';
import { buildPacket, ethernetFrame, Protocol, tcp } from '@underpass/codecs/wire';
import { type Arena, classify, type Packet } from '@underpass/dataplane';

export const PROBE_DESTINATION = parsePrefix('127.85.80.2/32');
const SOURCE = parsePrefix('127.85.80.1/32');
const DESTINATION_WORD = Buffer.from(PROBE_DESTINATION.address).readInt32BE();
const DISCARD_PORT = 9;

/** All but `answer` are what the one who answers finds wrong. */
export const ProbeFlag = { answer: 1, deviceDown: 2, otherDeviceKind: 4, unknownSender: 8 } as const;

export interface Probe {
  readonly nonce: number;
  readonly flags: number;
}

/** A classified packet, or with `macAddress` a frame. */
export function writeProbe(arena: Arena, { nonce, flags }: Probe, macAddress: Address | undefined): Packet {
  const bytes = buildPacket({
    source: SOURCE.address,
    destination: PROBE_DESTINATION.address,
    protocol: Protocol.tcp,
    sourcePort: DISCARD_PORT,
    destinationPort: DISCARD_PORT,
    sequence: nonce,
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
    flags: view.getUint16(ip.transport + tcp.Field.window),
  };
}
