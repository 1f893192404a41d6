import { Meter } from '@underpass/checksum';
import { gre, IpLayout, Port, Protocol, transport, udp } from '@underpass/codecs/wire';
import type { Arena } from '../arena.ts';
import type { Batch } from '../batch.ts';
import type { Packet } from '../packet.ts';
import type { NicSettings } from '../settings.ts';
import { completeChecksum, verifyTransport } from './checksum.ts';
import { findInnerIp } from './inner-ip.ts';
import { fitTunnel, segment } from './segment.ts';

/** A NIC's offloads. Its packets start at the outer IP header. */
export class Nic {
  readonly meter: Meter = new Meter();
  settings: NicSettings;
  readonly #arena: Arena;
  readonly #outer = new IpLayout();
  readonly #inner = new IpLayout();

  constructor(arena: Arena, settings: NicSettings) {
    this.#arena = arena;
    this.settings = settings;
  }

  /**
   * Does what the packet's descriptor asks. The host asks only for what this NIC can do, and a request
   * made just before the settings changed is still honoured. A `deferred` packet passes untouched.
   */
  transmit(packet: Packet, out: Batch): void {
    if (packet.segmentSize > 0) {
      this.#transmitSegments(packet, out);
      return;
    }
    if (packet.checksum === 'partial') completeChecksum(packet, this.meter);
    out.add(packet);
  }

  /** Sets the packet's receive state. */
  receive(packet: Packet): void {
    packet.checksum = 'none';
    packet.verified = 0;
    if (this.settings.rx === 'complete') {
      packet.setComplete(this.#arena.sum(packet.start, packet.end, this.meter));
    } else if (this.settings.rx === 'unnecessary') {
      packet.verified = this.#countValidChecksums(packet);
      packet.checksum = packet.verified > 0 ? 'unnecessary' : 'none';
    }
  }

  #transmitSegments(packet: Packet, out: Batch): void {
    const { view, ip } = packet;
    const parsed =
      this.#outer.parse(view, packet.start, packet.end) === 'ok' &&
      ip.parse(view, packet.innerNetwork || packet.start, packet.end) === 'ok' &&
      transport.headerLength(view, ip) > 0;
    if (!parsed) {
      out.judge(packet.id, 'malformed-packet');
      return;
    }
    const first = out.count;
    if (!segment(this.#arena, packet, this.meter, out)) out.judge(packet.id, 'too-many-segments');
    for (let index = first; index < out.count; index++) {
      const piece = out.at(index);
      if (packet.innerNetwork) fitTunnel(packet, this.#outer, piece, index - first, this.meter);
      completeChecksum(piece, this.meter);
    }
  }

  /** Counts from the outside in, and stops at the first checksum that it cannot vouch for. */
  #countValidChecksums(packet: Packet): number {
    const outer = this.#outer;
    if (outer.parse(packet.view, packet.start, packet.end) !== 'ok') return 0;
    // One pass over the frame serves both checksums.
    packet.setComplete(this.#arena.sum(packet.start, packet.end, this.meter));
    const verdict = verifyTransport(packet, outer, this.meter);
    if (verdict === 'bad') return 0;
    const network = seesInto(packet.view, outer) ? findInnerIp(packet.view, outer) : 0;
    const isInnerGood =
      network > 0 &&
      this.#inner.parse(packet.view, network, outer.end) === 'ok' &&
      verifyTransport(packet, this.#inner, this.meter) === 'good';
    return Number(verdict === 'good') + Number(isInnerGood);
  }
}

/** Like its real counterparts, this NIC sees into VXLAN, Geneve and plain NVGRE alone. */
function seesInto(view: DataView, { protocol, transport: at, end }: IpLayout): boolean {
  if (at + udp.HEADER_LENGTH > end) return false;
  if (protocol === Protocol.gre) return view.getUint16(at) === gre.Flag.key;
  const port = view.getUint16(at + udp.Field.destinationPort);
  return protocol === Protocol.udp && (port === Port.vxlan || port === Port.geneve);
}
