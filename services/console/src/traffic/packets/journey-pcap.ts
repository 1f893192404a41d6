import { CaptureWriter, LinkType } from '@underpass/capture';
import type { Journey } from '../../api/packets.ts';

const NO_ADDRESSES = '00'.repeat(12);

function asFrame(hex: string, firstHeader: string): string {
  if (firstHeader === 'ethernet') return hex;
  return NO_ADDRESSES + (firstHeader === 'nsh' ? '894f' : hex.startsWith('6') ? '86dd' : '0800') + hex;
}

/** The packet as sent, on the wire and as delivered, then any ICMP errors. Raw IP, unless it needs Ethernet. */
export function journeyAsPcap({
  sentAt,
  latencyMs,
  hops,
  sent,
  wire,
  delivered,
  replies,
}: Journey): Uint8Array {
  const ownHeader = hops[0]?.layers[0]?.name ?? 'ip';
  const isFramed = ownHeader === 'ethernet' || ownHeader === 'nsh';
  const linkType = isFramed ? LinkType.ethernet : LinkType.raw;
  const writer = new CaptureWriter({ linkType });
  const add = (packets: readonly string[], firstHeader: string, afterMs: number): void => {
    const ms = Date.parse(sentAt) + afterMs;
    const time = { seconds: Math.floor(ms / 1000), nanoseconds: Math.floor((ms % 1000) * 1e6) };
    for (const hex of packets) {
      writer.add({
        ...time,
        linkType,
        bytes: Buffer.from(isFramed ? asFrame(hex, firstHeader) : hex, 'hex'),
      });
    }
  };
  add([sent], ownHeader, 0);
  add(wire, 'ip', 0);
  add([...delivered, ...replies], ownHeader, latencyMs);
  return writer.take();
}
