// What the upper-layer protocols have in common: a checksum, found through the IP header.

import { add, join, plainSum } from '@underpass/checksum';
import * as icmp from './icmp.ts';
import type { IpLayout } from './ip-layout.ts';
import { Protocol } from './numbers.ts';
import * as tcp from './tcp.ts';
import * as udp from './udp.ts';

/** The offset of the checksum in a header that sums a pseudo-header, or 0 for any other protocol. */
export function checksumOffset(protocol: number): number {
  if (protocol === Protocol.tcp) return tcp.Field.checksum;
  if (protocol === Protocol.udp) return udp.Field.checksum;
  return protocol === Protocol.icmpv6 ? icmp.Field.checksum : 0;
}

/** The length of a TCP or UDP header. It is 0 for a damaged one, a fragment, or any other protocol. */
export function headerLength(view: DataView, ip: IpLayout): number {
  if (ip.version === 0 || ip.fragment !== 'whole') return 0;
  if (ip.protocol === Protocol.tcp) return tcp.headerLength(view, ip.transport, ip.end);
  return ip.protocol === Protocol.udp && udp.datagramEnd(view, ip.transport, ip.end) ? udp.HEADER_LENGTH : 0;
}

/** Where the bytes under a sound header's checksum end. UDP's length may leave a surplus area. */
export function coveredEnd(view: DataView, ip: IpLayout): number {
  return ip.protocol === Protocol.udp ? udp.datagramEnd(view, ip.transport, ip.end) : ip.end;
}

/** The sum of the pseudo-header's two addresses. */
export function addressSum(view: DataView, ip: IpLayout): number {
  const { homeSource, addressLength } = ip;
  return add(plainSum(view, homeSource, homeSource + addressLength), finalDestinationSum(view, ip));
}

export function finalDestinationSum(
  view: DataView,
  { destination, finalDestination, addressLength, elided }: IpLayout,
): number {
  const rest = plainSum(view, finalDestination + elided, finalDestination + addressLength);
  return elided === 0 ? rest : join(plainSum(view, destination, destination + elided), elided, rest);
}
