// The paper's two redefined IPv6 headers (section 4.2). One checksum covers the whole packet, so the
// sum taken on input needs no adjustment for a pseudo-header or for extension headers.

import { add, finish, subtract, update, VALID } from '@underpass/checksum';
import { ipv6, zeroPassIpv6 } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import type { Ipv6Header } from '../settings.ts';

const { Field, GROWTH } = zeroPassIpv6;

export function isRedefined(packet: Packet, header: Ipv6Header): boolean {
  return header !== 'standard' && packet.kind === 'ipv6';
}

/** At the source. Only the Hop Copy form fills that field. */
export function redefine(packet: Packet, header: Ipv6Header): void {
  const hopCopy = header === 'hop-copy' ? packet.view.getUint8(packet.start + ipv6.Field.hopLimit) : 0;
  zeroPassIpv6.fromStandard(packet.view, packet.push(GROWTH), hopCopy);
}

/** At the first hop, for a `complete` packet. */
export function insertNetworkChecksum(packet: Packet): void {
  packet.rewrite(packet.start + Field.checksum, finish(packet.sum));
}

/** At a router that has lowered the hop limit by one, which adds one to the checksum. */
export function accountForHop({ view, start }: Packet): void {
  view.setUint16(start + Field.checksum, update(view.getUint16(start + Field.checksum), 1, 0));
}

/** At the destination: what a `complete` packet added up to before any router touched it. */
export function sumAsSent({ view, start, sum }: Packet, header: Ipv6Header): number {
  if (header !== 'hop-copy') return sum;
  return subtract(add(sum, view.getUint8(start + Field.hopCopy)), view.getUint8(start + ipv6.Field.hopLimit));
}

/** Verifies a `complete` packet, and gives it the standard header that hosts read. False if it is damaged. */
export function standardise(packet: Packet, header: Ipv6Header): boolean {
  if (sumAsSent(packet, header) !== VALID) return false;
  const { view, start } = packet;
  const addedFields = add(view.getUint16(start + Field.checksum), view.getUint16(start + Field.hopCopy));
  packet.sum = subtract(packet.sum, addedFields);
  zeroPassIpv6.toStandard(view, start);
  packet.start += GROWTH;
  return true;
}
