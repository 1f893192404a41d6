import { Meter } from '@underpass/checksum';
import { Protocol, transport } from '@underpass/codecs/wire';
import type { Arena } from './arena.ts';
import { Batch } from './batch.ts';
import { Departure } from './departure.ts';
import { hasRoomForSegments, sendAsSegments } from './gte/segments.ts';
import type { GteSender } from './gte/sender.ts';
import { completeInSoftware, isPartialTransport } from './offload/checksum.ts';
import { NOTHING_TO_DO, type Plan, planChecksums } from './offload/plan.ts';
import { segment } from './offload/segment.ts';
import type { Packet } from './packet.ts';
import { fragmentIpv4, mayFragment } from './rules/fragment.ts';
import { frame } from './rules/framing.ts';
import { tooBigReply } from './rules/icmp-errors.ts';
import { markOuter } from './rules/markings.ts';
import { pushOuter } from './rules/outer.ts';
import type { Tunnel } from './tunnel.ts';

/** How a packet was cut to fit. */
export type Cut = 'none' | 'nic-segments' | 'host-segments' | 'ip-fragments' | 'gue-fragments';

/** The sending host. It keeps no state between packets, so one serves any number of sites. */
export class Encapsulator {
  readonly meter: Meter = new Meter();
  /** ICMP errors for the senders of packets that were too big, under those packets' ids. The caller clears it. */
  readonly replies: Batch = new Batch();
  /** For the last packet, as is `cut`. */
  plan: Plan = NOTHING_TO_DO;
  cut: Cut = 'none';
  readonly #arena: Arena;
  readonly #departure: Departure;
  readonly #segments = new Batch();

  constructor(arena: Arena) {
    this.#arena = arena;
    this.#departure = new Departure(arena, this.meter);
  }

  /**
   * Takes a classified packet that the tunnel does not refuse. Adds to `out` what the NIC is to send,
   * from the outer IP header on, or a verdict.
   */
  encapsulate(packet: Packet, tunnel: Tunnel, out: Batch): void {
    this.cut = 'none';
    this.plan = planChecksums(packet, tunnel);
    markOuter(packet, tunnel.site, this.#departure);
    const limit = tunnel.innerMtu(packet.kind, this.plan.inner === 'remote');
    if (packet.length <= limit && packet.segmentSize === 0) this.#wrap(packet, tunnel, out);
    else if (isSegmentable(packet)) this.#segment(packet, tunnel, limit, out);
    else this.#sendWhole(packet, tunnel, limit, out);
  }

  #segment(packet: Packet, tunnel: Tunnel, limit: number, out: Batch): void {
    const headers = packet.ip.transport + transport.headerLength(packet.view, packet.ip) - packet.start;
    // A packet taken before segmentation has lost its segment size, so the tunnel's MTU sets it.
    packet.segmentSize ||= limit - headers;
    const fits = packet.segmentSize > 0 && headers + packet.segmentSize <= limit;
    const isOneSegment = packet.length <= headers + packet.segmentSize;
    if (isOneSegment || packet.segmentSize <= 0 || (!fits && !mayFragment(packet))) {
      this.#sendWhole(packet, tunnel, limit, out);
    } else if (fits && this.#canNicSegment(tunnel)) {
      this.cut = 'nic-segments';
      packet.innerNetwork = packet.ip.start;
      this.#wrap(packet, tunnel, out);
    } else {
      this.#segmentOnHost(packet, tunnel, limit, out);
    }
  }

  /** A NIC copies the tunnel header into each segment, so the header must not depend on the payload. */
  #canNicSegment({ site: { nic }, sealsPayload }: Tunnel): boolean {
    return nic.tso && nic.tx === 'generic' && !nic.zeroPass && !sealsPayload && this.plan.inner !== 'host';
  }

  #segmentOnHost(packet: Packet, tunnel: Tunnel, limit: number, out: Batch): void {
    const segments = this.#segments;
    segments.clear();
    if (!segment(this.#arena, packet, this.meter, segments)) out.judge(packet.id, 'too-many-segments');
    const { plan } = this;
    for (let index = 0; index < segments.count; index++) {
      this.plan = plan;
      this.#sendWhole(segments.at(index), tunnel, limit, out);
    }
    this.cut = 'host-segments';
  }

  #sendWhole(packet: Packet, tunnel: Tunnel, limit: number, out: Batch): void {
    packet.segmentSize = 0;
    if (packet.length <= limit) {
      this.#wrap(packet, tunnel, out);
      return;
    }
    // No checksum can be offloaded from a fragment, and an error should quote the packet as sent.
    if (packet.checksum === 'partial') completeInSoftware(packet, this.meter);
    const ownPieces = tunnel.plane.fragment(packet, tunnel, this.#departure);
    if (ownPieces) {
      this.cut = 'gue-fragments';
      this.#sendPieces(packet, ownPieces, tunnel, out);
    } else if (mayFragment(packet)) {
      this.cut = 'ip-fragments';
      this.#sendPieces(
        packet,
        fragmentIpv4(this.#arena, packet, tunnel.innerMtu(packet.kind, false)),
        tunnel,
        out,
      );
    } else {
      const reply = tooBigReply(this.#arena, packet, limit - (packet.ip.start - packet.start), this.meter);
      if (reply) this.replies.add(reply);
      out.judge(packet.id, 'too-big');
    }
  }

  #sendPieces(whole: Packet, pieces: Iterable<Packet>, tunnel: Tunnel, out: Batch): void {
    const before = out.count + out.verdictCount;
    for (const piece of pieces) {
      // The plane agreed to the whole packet, and may still have no way to carry a fragment.
      const refusal = tunnel.refusal(piece);
      if (refusal) {
        out.judge(whole.id, refusal);
        return;
      }
      this.plan = planChecksums(piece, tunnel);
      this.#wrap(piece, tunnel, out);
    }
    if (out.count + out.verdictCount === before) out.judge(whole.id, 'too-many-segments');
  }

  #wrap(packet: Packet, tunnel: Tunnel, out: Batch): void {
    const departure = this.#departure;
    const { inner } = this.plan;
    departure.remote = inner === 'remote';
    departure.sourcePort = tunnel.sourcePort(packet.flowHash);
    departure.knownStart = 0;
    if (inner === 'host') completeInSoftware(packet, this.meter);
    if (tunnel.framing(packet.kind)) frame(packet);
    tunnel.plane.encapsulate(packet, tunnel, departure);
    if (inner !== 'last') packet.checksum = 'final';

    if (tunnel.stream) {
      this.#sendInStream(packet, tunnel, tunnel.stream, out);
    } else {
      pushOuter(packet, tunnel, departure);
      out.add(packet);
    }
  }

  #sendInStream(message: Packet, tunnel: Tunnel, stream: GteSender, out: Batch): void {
    const { socket } = stream.options;
    const hasRoom = socket || hasRoomForSegments(message, tunnel, this.#departure);
    const refusal = hasRoom ? stream.frame(message) : 'too-many-segments';
    if (refusal) out.judge(message.id, refusal);
    else if (socket) out.add(message);
    else sendAsSegments(message, tunnel, stream, this.#departure, out);
  }
}

/** Only a packet that its stack has not finished may be cut: a final one might be corrupt. */
function isSegmentable(packet: Packet): boolean {
  if (!isPartialTransport(packet) || transport.headerLength(packet.view, packet.ip) === 0) return false;
  return packet.ip.protocol === Protocol.tcp || packet.segmentSize > 0;
}
