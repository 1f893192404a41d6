import { ip, ipv4, Protocol, tcp } from '@underpass/codecs/wire';
import { type Arena, classify, type Packet } from '@underpass/dataplane';

/** 198.51.100.1 and 203.0.113.1, which are for documentation (RFC 5737). */
const ADDRESSES = [198, 51, 100, 1, 203, 0, 113, 1];
const DISCARD_PORT = 9;

/** A classified IPv4 TCP acknowledgement that no host is meant to receive. Every plane has room for one. */
export function samplePacket(arena: Arena): Packet {
  const packet = arena.allocate(ipv4.HEADER_LENGTH + tcp.HEADER_LENGTH, 'ipv4', 0);
  const { view, start } = packet;
  arena.bytes.set(ADDRESSES, start + ipv4.Field.source);
  ip.write(
    view,
    start,
    { version: 4, trafficClass: 0, ttl: ip.DEFAULT_TTL, protocol: Protocol.tcp },
    packet.length,
  );
  const ports = { sourcePort: DISCARD_PORT, destinationPort: DISCARD_PORT };
  tcp.write(view, start + ipv4.HEADER_LENGTH, {
    ...ports,
    sequence: 0,
    acknowledgment: 0,
    flags: tcp.Flag.ack,
    window: 0,
  });
  classify(packet);
  return packet;
}
