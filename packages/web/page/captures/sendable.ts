// The parts of a captured packet that can be sent through the testbed.

import type { CapturedPacket, Layer, PacketRequest } from '../api/types.ts';
import type { Snapshot } from '../journey/anatomy.ts';

export type Sendable = Pick<PacketRequest, 'hex' | 'link'>;

const isIp = ({ name }: Layer): boolean => name === 'ipv4' || name === 'ipv6';

function bytesFrom({ hex, layers }: Snapshot, start: Layer): Sendable {
  const end = layers.find(({ name }) => name === 'trailer')?.offset ?? hex.length / 2;
  return { link: isIp(start) ? 'ip' : 'ethernet', hex: hex.slice(2 * start.offset, 2 * end) };
}

/** From its first IP header on, or with none, the whole frame. */
export function outerPacket(packet: Snapshot): Sendable {
  const ip = packet.layers.find(isIp);
  return ip ? bytesFrom(packet, ip) : { hex: packet.hex };
}

/** The first IP packet among `layers`, or else the first frame. The packet that an ICMP error quotes is neither. */
function carriedIn(snapshot: Snapshot, layers: readonly Layer[]): Sendable | undefined {
  const quoting = layers.findIndex(({ name }) => name.startsWith('icmp'));
  const carried = quoting < 0 ? layers : layers.slice(0, quoting);
  const start = carried.find(isIp) ?? carried.find(({ name }) => name === 'ethernet');
  return start && bytesFrom(snapshot, start);
}

export function isFragment({ layers }: Snapshot): boolean {
  const saysMore = ({ fields }: Layer): boolean =>
    fields.some(
      ({ name, value, meaning }) =>
        (name === 'more fragments' && value === 1) ||
        (name === 'flags' && /more ?fragments/i.test(meaning ?? '')),
    );
  return layers.some((layer) => layer.name === 'fragment' || saysMore(layer));
}

/** The same for all fragments of one datagram: its addresses and its identification. */
export function datagramOf({ layers }: Snapshot): string {
  const identification = layers.flatMap(({ fields }) => fields).find(({ name }) => name === 'identification');
  const addresses =
    layers.find(isIp)?.fields.filter(({ name }) => name === 'source' || name === 'destination') ?? [];
  return [...addresses, identification].map((field) => field?.value).join(' ');
}

/** What the packet's outermost tunnel carries. Of a fragment or a GTE stream, that is what ends in this packet. */
export function innerPacket(packet: CapturedPacket): Sendable | undefined {
  const [whole] = packet.completes;
  if (whole) {
    const [first, ...rest] = whole.layers;
    return first && carriedIn(whole, isIp(first) ? rest : whole.layers);
  }
  const outer = packet.layers.findIndex(isIp);
  return outer < 0 ? undefined : carriedIn(packet, packet.layers.slice(outer + 1));
}
