// SRv6 can pack several segments into one address, as compressed SIDs (RFC 9800). The sender then sums a pseudo-header
// with the address that the last node will see (section 6.5), which appears nowhere in the packet. A capture does not
// say how long the locator block and the SIDs are, so the usual lengths are tried.

import { add, join, plainSum } from '@underpass/checksum';
import { type IpLayout, ipv6 } from '@underpass/codecs/wire';

/** In bytes. The NEXT flavour must support the first, and the RFC's examples use the second. */
const NEXT_BLOCK_LENGTHS = [4, 6];
/** Those that section 4.2 recommends. */
const REPLACE_BLOCK_LENGTHS = [6, 7, 8, 9, 10];
const REPLACE_SID_LENGTHS = [4, 2];

/** The sums of the addresses that the packet could have when it reaches its last segment. */
export function ultimateDestinationSums(view: DataView, ip: IpLayout): number[] {
  if (ip.version !== 6) return [];
  if (ip.routing === 0) return nextFlavourSums(view, ip.destination);
  const { routingType, length, addresses } = ipv6.ExtensionField;
  const hasSegment =
    view.getUint8(ip.routing + routingType) === ipv6.RoutingType.segment &&
    view.getUint8(ip.routing + length) >= 2;
  if (!hasSegment) return [];
  return [
    ...nextFlavourSums(view, ip.finalDestination),
    ...replaceFlavourSums(view, ip.destination, ip.routing + addresses),
  ];
}

/** The address is a block, then 16-bit SIDs, then zeros. Each node removes the first SID (section 4.1). */
function nextFlavourSums(view: DataView, at: number): number[] {
  const end = at + ipv6.ADDRESS_LENGTH;
  const sums: number[] = [];
  for (const blockLength of NEXT_BLOCK_LENGTHS) {
    const first = at + blockLength;
    let last = first;
    while (last < end && view.getUint16(last) !== 0) last += 2;
    if (plainSum(view, last, end) !== 0) continue;
    for (let kept = first + 2; kept < last; kept += 2)
      sums.push(add(plainSum(view, at, first), plainSum(view, kept, last)));
  }
  return sums;
}

/**
 * The last entry of the segment list is filled with SIDs from its end. The last node sees the block, the last of
 * those SIDs, and that SID's position in the low bits (section 4.2).
 */
function replaceFlavourSums(view: DataView, destination: number, entry: number): number[] {
  const sums: number[] = [];
  for (const sidLength of REPLACE_SID_LENGTHS) {
    const sidAt = (position: number): number =>
      plainSum(view, entry + position * sidLength, entry + (position + 1) * sidLength);
    let position = 0;
    while ((position + 1) * sidLength < ipv6.ADDRESS_LENGTH && sidAt(position) === 0) position++;
    for (const length of REPLACE_BLOCK_LENGTHS)
      sums.push(
        add(join(plainSum(view, destination, destination + length), length, sidAt(position)), position),
      );
  }
  return sums;
}
