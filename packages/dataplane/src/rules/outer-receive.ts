// The outer IP and transport headers of a tunnel packet, on the way in.

import { add, pseudoHeaderSum, VALID, validSegmentSum } from '@underpass/checksum';
import {
  compact,
  gre,
  type IpLayout,
  ip as ipHeader,
  Protocol,
  prefixMatches,
  transport,
  udp,
} from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import { addressSum } from '../offload/checksum.ts';
import type { Packet } from '../packet.ts';

/** Parses the outer headers into `ip` and `arrival.outer`. It changes nothing, and sums nothing. */
export function readOuter(packet: Packet, ip: IpLayout, { outer }: Arrival): DropReason | undefined {
  const { view, start } = packet;
  if (ip.parse(view, start, packet.end) !== 'ok') return 'malformed-outer';
  const { protocol } = ip;
  if (protocol !== Protocol.udp && protocol !== Protocol.tcp && protocol !== Protocol.gre)
    return 'not-a-tunnel';
  if (ip.fragment !== 'whole') return 'outer-fragment';
  const isGre = protocol === Protocol.gre;
  if (isGre ? ip.transport + gre.HEADER_LENGTH > ip.end : transport.headerLength(view, ip) === 0)
    return 'malformed-outer';

  outer.version = ip.version;
  outer.protocol = protocol;
  outer.trafficClass = ipHeader.trafficClass(view, start);
  outer.ttl = ipHeader.ttl(view, start);
  outer.sourcePort = isGre ? 0 : view.getUint16(ip.transport + udp.Field.sourcePort);
  outer.port = isGre ? 0 : view.getUint16(ip.transport + udp.Field.destinationPort);
  for (let offset = 0; offset < 2 * ip.addressLength; offset += 4) {
    outer.addressView.setInt32(offset, view.getInt32(ip.source + offset));
  }
  return undefined;
}

/** Verifies the outer checksums, and leaves the packet at its UDP, TCP or GRE header. */
export function verifyOuter(packet: Packet, ip: IpLayout, arrival: Arrival): DropReason | undefined {
  const { view } = packet;
  const { meter } = arrival;
  packet.trim(transport.coveredEnd(view, ip), meter);
  if (ip.version === 6) {
    packet.pull(ip.transport - ip.start, meter);
  } else if (packet.memory.sum(ip.start, ip.transport, meter) === VALID) {
    // A sound IPv4 header adds nothing to a complete sum.
    packet.start = ip.transport;
  } else {
    if (arrival.refuses('bad-ip-checksum')) return 'bad-ip-checksum';
    packet.pull(ip.transport - ip.start, meter);
  }

  if (ip.protocol === Protocol.gre) {
    arrival.hasChecksum = (view.getUint16(ip.transport) & gre.Flag.checksum) !== 0;
    return arrival.hasChecksum ? verifySum(packet, 0, arrival) : undefined;
  }
  const found = view.getUint16(ip.transport + transport.checksumOffset(ip.protocol));
  arrival.hasChecksum = found !== 0 || ip.protocol === Protocol.tcp;
  if (!arrival.hasChecksum) return undefined;

  const pseudoHeader = pseudoHeaderSum(addressSum(packet, ip, meter), ip.protocol, packet.length);
  return verifySegment(packet, found, pseudoHeader, arrival);
}

/** For a packet at its TCP or UDP header, whose checksum field holds `found`. */
export function verifySegment(
  packet: Packet,
  found: number,
  pseudoHeader: number,
  arrival: Arrival,
): DropReason | undefined {
  // A capture taken before offload holds the seed, and says nothing against the bytes.
  return arrival.observing && found === pseudoHeader ? undefined : verifySum(packet, pseudoHeader, arrival);
}

/** Whatever the NIC reported, the packet leaves here `complete`: a right checksum gives away the sum. */
function verifySum(packet: Packet, pseudoHeader: number, arrival: Arrival): DropReason | undefined {
  if (packet.verified > 0) {
    packet.verified--;
  } else if (add(pseudoHeader, packet.sumOf(packet.start, packet.end, arrival.meter)) !== VALID) {
    if (arrival.refuses('bad-outer-checksum')) return 'bad-outer-checksum';
  }
  // An observer that carries on uses the sum that the sender had, so RCO cannot cover up the damage.
  packet.setComplete(validSegmentSum(pseudoHeader));
  return undefined;
}

/**
 * Over IPv6, a UDP checksum may be zero only on plain LISP (RFC 9300, section 5.3), or from a configured peer
 * (LISP-GPE, section 4.3.1).
 */
export function lacksChecksum({ hasChecksum, outer, plane, site }: Arrival): boolean {
  if (hasChecksum || outer.version === 4 || outer.protocol !== Protocol.udp) return false;
  if (!plane?.omitsInnerChecksum) return plane?.name !== 'lisp' && !outer.isFrom(site.zeroChecksumPeers);
  // A compact source changes with each flow, so a peer is listed by the address of its prefix.
  const { length } = (plane.name === 'lisp-compact' && site.compactPrefix) || {
    length: compact.FORM_2_PREFIX_LENGTH,
  };
  return !site.zeroChecksumPeers.some((address) => prefixMatches({ address, length }, outer.addresses, 0));
}
