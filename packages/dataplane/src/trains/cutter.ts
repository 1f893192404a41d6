// A large packet on its way to a UDP socket that can segment. Only headers are written.

import { add } from '@underpass/checksum';
import { ip as ipHeader, Protocol, transport, udp } from '@underpass/codecs/wire';
import type { Arena } from '../arena.ts';
import type { Batch } from '../batch.ts';
import type { Encapsulator } from '../encapsulator.ts';
import { addressSum, finishAt, isPartialTransport } from '../offload/checksum.ts';
import { fitSegment } from '../offload/segment.ts';
import type { Packet } from '../packet.ts';
import type { Tunnel } from '../tunnel.ts';
import { MOST_TRAIN_SEGMENTS, Train } from './train.ts';

const MOST_INNER_HEADERS = 256;

export class TrainCutter {
  /** For each segment but the first, its headers from the tunnel's on, and then its payload. */
  readonly train: Train = new Train();
  readonly #arena: Arena;
  readonly #encapsulator: Encapsulator;

  constructor(arena: Arena, encapsulator: Encapsulator) {
    this.#arena = arena;
    this.#encapsulator = encapsulator;
  }

  /**
   * As `Encapsulator.encapsulate`, but it adds only the first segment to `out`, and leaves the rest in `train`.
   * Returns false, having done nothing, for a packet that must go the general way.
   */
  cut(packet: Packet, tunnel: Tunnel, out: Batch): boolean {
    if (packet.segmentSize === 0) return false;
    const arena = this.#arena;
    const { meter } = this.#encapsulator;
    const { ip, view, start, end, segmentSize, checksumOffset } = packet;
    const payload = ip.transport + transport.headerLength(view, ip);
    const count = Math.ceil((end - payload) / segmentSize);
    if (!this.#suits(packet, tunnel, payload, count)) return false;

    const addresses = addressSum(packet, ip, meter);
    const model = arena.allocate(count * headersOf(packet, tunnel, payload), packet.kind, packet.id).start;
    const { protocol, start: network, transport: header } = ip;
    arena.copy(model, start, payload);
    packet.end = ip.end = payload + segmentSize;
    packet.segmentSize = 0;
    fitSegment(view, protocol, network, header, packet.end, 0, 0, false, addresses);
    this.#encapsulator.encapsulate(packet, tunnel, out);

    // The model gains, in its headroom, all that the first segment gained behind its UDP header.
    const tunnelHeader = packet.checksumStart + udp.HEADER_LENGTH;
    const first = model - (start - tunnelHeader);
    const length = payload - tunnelHeader;
    const isRemote = this.#encapsulator.plan.inner === 'remote';
    const { train } = this;
    arena.copy(first, tunnelHeader, start);
    train.begin();
    for (let index = 1; index < count; index++) {
      const at = first + index * length;
      const shift = at - tunnelHeader;
      const from = payload + index * segmentSize;
      const size = Math.min(segmentSize, end - from);
      arena.copy(at, first, first + length);
      fitSegment(
        view,
        protocol,
        network + shift,
        header + shift,
        at + length + size,
        index,
        from - payload,
        index === count - 1,
        addresses,
      );
      if (!isRemote) {
        const sum = add(arena.sum(header + shift, at + length, meter), arena.sum(from, from + size, meter));
        view.setUint16(header + shift + checksumOffset, finishAt(sum, checksumOffset));
      }
      train.addSpan(at, length);
      train.addSpan(from, size);
    }
    train.segments = count;
    return true;
  }

  /** Whether each segment would go whole, unchanged behind the same header, and all would fit one UDP message. */
  #suits(packet: Packet, tunnel: Tunnel, payload: number, count: number): boolean {
    const { ip, start, end, segmentSize } = packet;
    const { plane, site, outerChecksum } = tunnel;
    const isPlain =
      isPartialTransport(packet) &&
      payload > ip.transport &&
      payload - start <= MOST_INNER_HEADERS &&
      packet.checksumOffset === transport.checksumOffset(ip.protocol) &&
      ip.end === end;
    const leavesOuterChecksum =
      plane.protocol === Protocol.udp && outerChecksum && site.nic.tx === 'specific' && !site.nic.zeroPass;
    if (!isPlain || !leavesOuterChecksum || tunnel.sealsPayload || !plane.sendsAlike(tunnel)) return false;
    const headers = headersOf(packet, tunnel, payload);
    const outer = ipHeader.headerLength(tunnel.version) + udp.HEADER_LENGTH;
    return (
      count > 1 &&
      count <= MOST_TRAIN_SEGMENTS &&
      headers + segmentSize <= tunnel.mtu &&
      outer + count * (headers - outer) + end - payload <= ipHeader.MAX_LENGTH &&
      this.#arena.fits(1, count * headers)
    );
  }
}

/** The length of a segment's outer and inner headers together. */
function headersOf({ kind, start }: Packet, tunnel: Tunnel, payload: number): number {
  return payload - start + tunnel.overhead(kind, tunnel.rco);
}
