// The fields by which routers and firewalls tell flows apart. Each function needs `packet.ip` to be filled.

import { transport, udp } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import { scramble } from './random.ts';

/** The source and destination port, or undefined if the packet is not TCP or UDP, or is a later fragment. */
export function portsOf({ ip, view }: Packet): readonly [source: number, destination: number] | undefined {
  if (ip.fragment === 'later' || transport.headerLength(view, ip) === 0) return undefined;
  const at = ip.transport;
  return [view.getUint16(at + udp.Field.sourcePort), view.getUint16(at + udp.Field.destinationPort)];
}

/**
 * Hashes the addresses, protocol and ports, as a router does to choose among equal-cost paths. It leaves out
 * the ports of a first fragment, so that all the fragments of a datagram take one path.
 */
export function hashFlow(packet: Packet, seed: number): number {
  const { ip, view } = packet;
  const [source = 0, destination = 0] = (ip.fragment === 'whole' && portsOf(packet)) || [];
  let hash = scramble(scramble(seed) ^ ip.protocol);
  for (let at = ip.source; at < ip.destination + ip.addressLength; at += 4) {
    hash = scramble(hash ^ view.getInt32(at));
  }
  return scramble(hash ^ ((source << 16) | destination));
}

/** A name for the flow that is the same in both of its directions. */
export function conversationOf(packet: Packet): string {
  const { ip, memory } = packet;
  const [sourcePort, destinationPort] = portsOf(packet) ?? [];
  const endpoint = (at: number, port = 0): string =>
    `${memory.bytes.subarray(at, at + ip.addressLength).join('.')}:${port}`;
  const ends = [endpoint(ip.source, sourcePort), endpoint(ip.destination, destinationPort)];
  return `${ip.protocol} ${ends.sort().join(' ')}`;
}
