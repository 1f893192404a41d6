// A packet that is itself a tunnel packet. As in Linux, only its innermost checksum can be `partial`, and
// each around it is then already what it will have to be (LCO).

import { type Meter, pseudoHeaderSum } from '@underpass/checksum';
import { IpLayout, Protocol, transport, udp } from '@underpass/codecs/wire';
import type { Packet } from '../packet.ts';
import { addressSum } from './checksum.ts';
import { findInnerIp } from './inner-ip.ts';

const MAX_DEPTH = 4;

/** The IP headers of a nested packet. One is filled again and again. */
export class Nest {
  /** The headers of the tunnels, outermost first. */
  readonly tunnels: IpLayout[] = [];
  /** The header of the packet in the middle. */
  inner: IpLayout = new IpLayout();
  readonly #layouts = Array.from({ length: MAX_DEPTH }, () => new IpLayout());

  /** Returns whether a classified packet holds TCP or UDP in tunnels that all end where it does. */
  find({ ip, view, end }: Packet): boolean {
    if (ip.version === 0 || ip.protocol === Protocol.tcp || ip.end !== end) return false;
    this.tunnels.length = 0;
    this.inner = ip;
    for (const layout of this.#layouts) {
      const network = findInnerIp(view, this.inner);
      if (network === 0) break;
      if (layout.parse(view, network, end) !== 'ok' || layout.end !== end) return false;
      this.tunnels.push(this.inner);
      this.inner = layout;
    }
    const { inner } = this;
    return (
      inner !== ip && transport.headerLength(view, inner) > 0 && transport.coveredEnd(view, inner) === end
    );
  }

  /** As `find`, if that TCP or UDP checksum is the packet's unfinished one. */
  findPartial(packet: Packet): boolean {
    const isDeeper = packet.checksum === 'partial' && packet.checksumStart > packet.ip.transport;
    return isDeeper && this.find(packet) && this.inner.transport === packet.checksumStart;
  }

  /** The tunnels that have a UDP checksum. */
  summed({ view }: Packet): IpLayout[] {
    return this.tunnels.filter(
      (ip) => ip.protocol === Protocol.udp && view.getUint16(ip.transport + udp.Field.checksum) !== 0,
    );
  }
}

/** What a stack leaves in the checksum field of TCP or UDP that fills its IP packet. */
export function seedOf(packet: Packet, ip: IpLayout, meter: Meter): number {
  return pseudoHeaderSum(addressSum(packet, ip, meter), ip.protocol, ip.end - ip.transport);
}
