import { Meter, pseudoHeaderSum } from '@underpass/checksum';
import {
  EtherType,
  ethernet,
  geneve,
  gre,
  IpLayout,
  Port,
  Protocol,
  transport,
  udp,
  vxlan,
} from '@underpass/codecs/wire';
import type { Arena } from '../arena.ts';
import type { Batch } from '../batch.ts';
import type { Packet } from '../packet.ts';
import type { NicSettings } from '../settings.ts';
import { addressSum, completeChecksum, finishAt, localSum, verifyTransport } from './checksum.ts';
import { resizeIp, segment } from './segment.ts';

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
      if (packet.innerNetwork) this.#fitOuter(packet, piece, index - first);
      completeChecksum(piece, this.meter);
    }
  }

  /** The tunnel header, with any RCO option, is right as copied (RCO, section 3.4). */
  #fitOuter(whole: Packet, piece: Packet, index: number): void {
    const { view } = piece;
    const outer = this.#outer;
    const header = piece.start + outer.transport - whole.start;
    resizeIp(view, piece.start, piece.end, index);

    const isUdp = outer.protocol === Protocol.udp;
    const offset = isUdp ? udp.Field.checksum : gre.Field.checksum;
    if (isUdp) view.setUint16(header + udp.Field.length, piece.end - header);
    const hasChecksum = isUdp ? view.getUint16(header + offset) : view.getUint16(header) & gre.Flag.checksum;
    if (!hasChecksum) return;

    const seed = isUdp
      ? pseudoHeaderSum(addressSum(whole, outer, this.meter), Protocol.udp, piece.end - header)
      : 0;
    view.setUint16(header + offset, seed);
    if (whole.checksumStart < whole.innerNetwork) piece.setPartial(header, offset);
    else view.setUint16(header + offset, finishAt(localSum(piece, header, this.meter), offset));
  }

  /** Counts from the outside in, and stops at the first checksum that it cannot vouch for. */
  #countValidChecksums(packet: Packet): number {
    const outer = this.#outer;
    if (outer.parse(packet.view, packet.start, packet.end) !== 'ok') return 0;
    // One pass over the frame serves both checksums.
    packet.setComplete(this.#arena.sum(packet.start, packet.end, this.meter));
    const verdict = verifyTransport(packet, outer, this.meter);
    if (verdict === 'bad') return 0;
    const network = findInnerIp(packet.view, outer);
    const isInnerGood =
      network > 0 &&
      this.#inner.parse(packet.view, network, outer.end) === 'ok' &&
      verifyTransport(packet, this.#inner, this.meter) === 'good';
    return Number(verdict === 'good') + Number(isInnerGood);
  }
}

/** Like its real counterparts, this NIC sees into VXLAN, Geneve and plain NVGRE alone. Returns 0 for the rest. */
function findInnerIp(view: DataView, outer: IpLayout): number {
  const frame = findInnerFrame(view, outer);
  const length = frame && ethernet.headerLength(view, frame, outer.end);
  const etherType = length && ethernet.etherType(view, frame, length);
  return etherType === EtherType.ipv4 || etherType === EtherType.ipv6 ? frame + length : 0;
}

function findInnerFrame(view: DataView, { protocol, transport: at, end, fragment }: IpLayout): number {
  if (fragment !== 'whole' || at + udp.HEADER_LENGTH > end) return 0;
  if (protocol === Protocol.gre)
    return view.getUint16(at) === gre.Flag.key ? at + gre.headerLength(gre.Flag.key) : 0;
  if (protocol !== Protocol.udp) return 0;
  const port = view.getUint16(at + udp.Field.destinationPort);
  const header = at + udp.HEADER_LENGTH;
  if (port === Port.vxlan) return header + vxlan.HEADER_LENGTH;
  const length = port === Port.geneve ? geneve.headerLength(view, header, end) : 0;
  return length && view.getUint16(header + geneve.Field.etherType) === EtherType.ethernet
    ? header + length
    : 0;
}
