// A stateless source NAT. A mapping is a function of the address and port, so every replica agrees on it.

import { add, type Meter, update, VALID } from '@underpass/checksum';
import { parseAddress } from '@underpass/codecs';
import { ipv4, Protocol, prefixMatches, transport, udp } from '@underpass/codecs/wire';
import type { DropReason, Packet } from '@underpass/dataplane';
import type { LinkEnd } from '../settings.ts';

/** Documentation addresses (RFC 5737 and RFC 9637), with the last byte to fill in. */
const POOL_V4 = parseAddress('203.0.113.0');
const POOL_V6 = parseAddress('3fff::');
const POOL_SIZE = 127;
/** No compact prefix is shorter. */
const COMPACT_PREFIX_BYTES = 4;
const PORTS = { first: 0xc000, mask: 0x3fff, shift: 0x1357 } as const;

/**
 * Compact LISP keeps the inner addresses and ports in the outer ones. Only its destination tells it
 * from LISP-GPE. `packet.ip` must be filled.
 */
export function isCompact({ ip, memory }: Packet, { compactPrefix, compact2Prefix }: LinkEnd): boolean {
  if (ip.version !== 6) return false;
  return [compactPrefix, compact2Prefix].some(
    (prefix) => prefix && prefixMatches(prefix, memory.bytes, ip.destination),
  );
}

/**
 * Changes the source address and port, and updates the checksums by the difference (RFC 1624), so a
 * damaged packet stays so. Of a compact packet it changes only the prefix, as RFC 6296 does.
 */
export function translate(packet: Packet, receiver: LinkEnd, meter: Meter): DropReason | undefined {
  const { ip, view, memory } = packet;
  if (ip.parse(view, packet.start, packet.end) !== 'ok') return 'malformed-outer';
  // It has no table by which to take a router's error back to an inside address.
  if (ip.protocol === Protocol.icmp || ip.protocol === Protocol.icmpv6) return 'no-route';
  const keepsSuffix = isCompact(packet, receiver);

  const before = memory.sum(ip.source, ip.destination, meter);
  if (keepsSuffix) memory.bytes.set(POOL_V6.subarray(0, COMPACT_PREFIX_BYTES), ip.source);
  else replaceSource(packet);
  const after = memory.sum(ip.source, ip.destination, meter);
  if (ip.version === 4) {
    const field = ip.start + ipv4.Field.checksum;
    view.setUint16(field, update(view.getUint16(field), before, after));
  }
  if (transport.headerLength(view, ip) === 0) return undefined;

  const port = view.getUint16(ip.transport + udp.Field.sourcePort);
  const newPort = keepsSuffix ? port : PORTS.first | ((port + PORTS.shift) & PORTS.mask);
  view.setUint16(ip.transport + udp.Field.sourcePort, newPort);
  updateTransportChecksum(packet, add(before, port), add(after, newPort));
  return undefined;
}

function replaceSource({ ip, view, memory }: Packet): void {
  const last = ip.destination - 1;
  const host = 1 + (view.getUint8(last) % POOL_SIZE);
  memory.bytes.set(ip.version === 4 ? POOL_V4 : POOL_V6, ip.source);
  view.setUint8(last, host);
}

/** UDP's zero means no checksum: it is never adjusted, and never the result of an adjustment (RFC 3022, 4.1). */
function updateTransportChecksum({ ip, view }: Packet, before: number, after: number): void {
  const field = ip.transport + transport.checksumOffset(ip.protocol);
  const checksum = view.getUint16(field);
  const isUdp = ip.protocol === Protocol.udp;
  if (isUdp && checksum === 0) return;
  view.setUint16(field, update(checksum, before, after) || (isUdp ? VALID : 0));
}
