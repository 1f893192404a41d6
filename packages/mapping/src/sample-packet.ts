import { parseAddress } from '@underpass/codecs';
import { buildPacket, Protocol } from '@underpass/codecs/wire';
import { type Arena, classify, type Packet } from '@underpass/dataplane';

const DISCARD_PORT = 9;
/** Its addresses are reserved for documentation (RFC 5737). */
const SAMPLE = buildPacket({
  source: parseAddress('198.51.100.1'),
  destination: parseAddress('203.0.113.1'),
  protocol: Protocol.tcp,
  sourcePort: DISCARD_PORT,
  destinationPort: DISCARD_PORT,
});

/** A classified IPv4 TCP acknowledgement that no host is meant to receive. Every plane has room for one. */
export function samplePacket(arena: Arena): Packet {
  const packet = arena.load(SAMPLE, 'ipv4', 0);
  classify(packet);
  return packet;
}
