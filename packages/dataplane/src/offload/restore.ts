// The receiver's half of Remote Checksum Offload (section 3.3).

import { add, type Meter, pseudoHeaderSum, withoutHead } from '@underpass/checksum';
import { transport } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';
import { addressSum, finishAt } from './checksum.ts';

/**
 * Writes each checksum that the sender left, from the packet's sum and the bytes before its start.
 * With `defer`, a lone checksum that runs to the end of the packet is left `partial` instead.
 */
export function restoreRemote(packet: Packet, arrival: Arrival, defer: boolean): DropReason | undefined {
  const { remoteStarts, remoteFields, meter } = arrival;
  // A compact packet has no inner checksum for an outer one to stand in for, and `lacksChecksum` has let it through.
  const isUncovered = !arrival.hasChecksum && !arrival.plane?.omitsInnerChecksum;
  if (isUncovered && arrival.refuses('zero-checksum')) return 'zero-checksum';

  const { ip } = packet;
  // The IP header has been parsed, and must stay as it was.
  const first = ip.version ? ip.transport : packet.start;
  packet.verified = 0;
  // An outer checksum covers any inside it, so the innermost, which is last, comes first.
  for (let index = arrival.remoteCount - 1; index >= 0; index--) {
    const start = remoteStarts[index] ?? 0;
    const field = remoteFields[index] ?? 0;
    const isTransport = start === first && transport.headerLength(packet.view, ip) > 0;
    const end = isTransport ? transport.coveredEnd(packet.view, ip) : innerEnd(packet, start);
    if (start < first || field < start || field + 2 > end) return 'bad-rco-offset';

    if (defer && arrival.remoteCount === 1 && end === packet.end) {
      packet.setPartial(start, field - start);
      return undefined;
    }
    if (index > 0 || !isTransport || field - start !== transport.checksumOffset(ip.protocol)) {
      packet.rewrite(field, finishAt(packet.sumOf(start, end, meter), field - start));
    } else if (restoreTransport(packet, field, end, meter)) {
      packet.verified = 1;
      arrival.innerChecksum = 'good';
    }
  }
  return undefined;
}

/**
 * Writes the packet's own TCP or UDP checksum, and returns whether it is right (step 5). The outer
 * checksum vouched for the bytes, so only the seed can be wrong.
 */
function restoreTransport(packet: Packet, field: number, end: number, meter: Meter): boolean {
  const { ip, memory, start } = packet;
  const addresses = addressSum(packet, ip, meter);
  const hasSeed =
    packet.view.getUint16(field) === pseudoHeaderSum(addresses, ip.protocol, end - ip.transport);
  // The addresses mostly end the IP header, and then need not be summed again.
  const isPlain = ip.destination + ip.addressLength === ip.transport && end === packet.end;
  const sum =
    isPlain && packet.checksum === 'complete'
      ? withoutHead(packet.sum, add(memory.sum(start, ip.source, meter), addresses), ip.transport - start)
      : packet.sumOf(ip.transport, end, meter);
  packet.rewrite(field, finishAt(sum, field - ip.transport));
  return hasSeed;
}

/** Link padding after the inner IP packet is under the outer checksum only. */
function innerEnd({ ip, end }: Packet, start: number): number {
  return ip.version !== 0 && start < ip.end ? ip.end : end;
}
