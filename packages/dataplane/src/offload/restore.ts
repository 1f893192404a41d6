// The receiver's half of Remote Checksum Offload (section 3.3).

import { transport } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';
import { finishAt } from './checksum.ts';

/**
 * Writes each checksum that the sender left, from the packet's sum and the bytes before its start.
 * With `defer`, a lone checksum that runs to the end of the packet is left `partial` instead.
 */
export function restoreRemote(packet: Packet, arrival: Arrival, defer: boolean): DropReason | undefined {
  const { remoteStarts, remoteFields, meter } = arrival;
  if (!arrival.hasChecksum && arrival.refuses('zero-checksum')) return 'zero-checksum';

  let coversTransport = false;
  // An outer checksum covers any inside it, so the innermost, which is last, comes first.
  for (let index = arrival.remoteCount - 1; index >= 0; index--) {
    const start = remoteStarts[index] ?? 0;
    const field = remoteFields[index] ?? 0;
    const isTransport = start === packet.ip.transport && transport.headerLength(packet.view, packet.ip) > 0;
    const end = isTransport ? transport.coveredEnd(packet.view, packet.ip) : innerEnd(packet, start);
    if (start < packet.start || field < start || field + 2 > end) return 'bad-rco-offset';

    if (defer && arrival.remoteCount === 1 && end === packet.end) {
      packet.setPartial(start, field - start);
      return undefined;
    }
    packet.rewrite(field, finishAt(packet.sumOf(start, end, meter), field - start));
    coversTransport = isTransport && field - start === transport.checksumOffset(packet.ip.protocol);
  }
  // The outer checksum vouched for these bytes, so there is nothing left to verify.
  if (coversTransport) packet.verified = 1;
  return undefined;
}

/** Link padding after the inner IP packet is under the outer checksum only. */
function innerEnd({ ip, end }: Packet, start: number): number {
  return ip.version !== 0 && start < ip.end ? ip.end : end;
}
