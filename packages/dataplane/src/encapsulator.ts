import { Meter } from '@underpass/checksum';
import { type IpLayout, Protocol, REMOTE_PAIR_LENGTH, transport, udp } from '@underpass/codecs/wire';
import type { Arena } from './arena.ts';
import { Batch } from './batch.ts';
import { Departure } from './departure.ts';
import { hasRoomForSegments, sendAsSegments } from './gte/segments.ts';
import type { GteSender } from './gte/sender.ts';
import { completeInSoftware } from './offload/checksum.ts';
import { Nest, seedOf } from './offload/nest.ts';
import { planChecksums, shapeOf } from './offload/plan.ts';
import { fitTunnel, segment } from './offload/segment.ts';
import { NOTHING_TO_DO, type Plan } from './offload/techniques.ts';
import type { Packet } from './packet.ts';
import { fragmentIpv4, mayFragment } from './rules/fragment.ts';
import { frame } from './rules/framing.ts';
import { tooBigReply } from './rules/icmp-errors.ts';
import { markOuter } from './rules/markings.ts';
import { outerSteps, pushOuter, settleOuterChecksum } from './rules/outer.ts';
import type { SendTemplate } from './templates/sending.ts';
import type { Tunnel } from './tunnel.ts';

/** How a packet was cut to fit. */
export type Cut = 'none' | 'nic-segments' | 'host-segments' | 'ip-fragments' | 'gue-fragments';

export interface EncapsulatorOptions {
  /** False sends every packet through the general code, to which tests and benchmarks hold the templates. */
  readonly templates?: boolean;
}

/** The sending host. What it keeps between packets lies in their tunnels, so one serves any number of sites. */
export class Encapsulator {
  readonly meter: Meter = new Meter();
  /** ICMP errors for the senders of packets that were too big, under those packets' ids. The caller clears it. */
  readonly replies: Batch = new Batch();
  /** For the last packet, as are the next three. */
  plan: Plan = NOTHING_TO_DO;
  cut: Cut = 'none';
  /** How many checksums it leaves to the receiver by RCO. */
  remotePairs = 0;
  /** How many of its bytes the plane does not send. */
  saved = 0;
  readonly #arena: Arena;
  readonly #usesTemplates: boolean;
  readonly #departure: Departure;
  readonly #segments = new Batch();
  readonly #nest = new Nest();
  /** Whether the packet in hand is a tunnel packet with an unfinished checksum inside, which `#nest` then describes. */
  #isNested = false;

  constructor(arena: Arena, { templates = true }: EncapsulatorOptions = {}) {
    this.#usesTemplates = templates;
    this.#arena = arena;
    this.#departure = new Departure(arena, this.meter);
  }

  /**
   * Takes a classified packet that the tunnel does not refuse. Adds to `out` what the NIC is to send,
   * from the outer IP header on, or a verdict.
   */
  encapsulate(packet: Packet, tunnel: Tunnel, out: Batch): void {
    const { templates } = tunnel;
    const shape = templates && this.#usesTemplates ? shapeOf(packet, tunnel) : 0;
    const template = shape === 0 ? undefined : templates?.find(shape, tunnel.mtu, tunnel.signals);
    this.cut = 'none';
    markOuter(packet, tunnel.site, this.#departure);
    if (template && packet.length <= template.limit) this.#apply(template, packet, tunnel, out);
    else this.#decide(packet, tunnel, out, template ? 0 : shape);
  }

  #apply(template: SendTemplate, packet: Packet, tunnel: Tunnel, out: Batch): void {
    const { plan } = template;
    this.plan = plan;
    this.remotePairs = plan.inner === 'remote' ? 1 : 0;
    this.saved = 0;
    if (!template.hasHeaders) {
      this.#wrap(packet, tunnel, out);
      return;
    }
    const departure = this.#departure;
    departure.sourcePort = tunnel.sourcePort(packet.flowHash);
    departure.knownStart = 0;
    if (plan.inner === 'host') completeInSoftware(packet, this.meter);
    if (plan.inner !== 'last') packet.checksum = 'final';
    settleOuterChecksum(
      packet,
      template.pushHeaders(packet, departure),
      tunnel,
      departure,
      template.outerSteps,
    );
    out.add(packet);
  }

  /**
   * The slow path. If the packet needs no cutting, its decisions are saved as a template for later packets of the
   * same shape. A shape of 0 means that they cannot be saved.
   */
  #decide(packet: Packet, tunnel: Tunnel, out: Batch, shape: number): void {
    this.#plan(packet, tunnel);
    this.saved = tunnel.plane.saves(packet, tunnel);
    const ip = this.#isNested ? this.#nest.inner : packet.ip;
    const further = Math.max(0, this.remotePairs - 1) * REMOTE_PAIR_LENGTH;
    const limit = tunnel.innerMtu(packet.kind, this.plan.inner === 'remote', this.saved - further);
    if (packet.length <= limit && packet.segmentSize === 0)
      this.#wrap(
        packet,
        tunnel,
        out,
        shape === 0 ? undefined : tunnel.templates?.add(shape, this.plan, limit),
      );
    else if (isSegmentable(packet, ip)) this.#segment(packet, ip, tunnel, limit, out);
    else this.#sendWhole(packet, tunnel, limit, out);
  }

  #plan(packet: Packet, tunnel: Tunnel): void {
    this.#isNested = this.#nest.findPartial(packet);
    this.plan = planChecksums(packet, tunnel, this.#isNested);
    this.remotePairs = Number(this.plan.inner === 'remote');
    if (!this.#isNested || this.remotePairs === 0) return;
    // Where the header has room for one pair only, the checksums around it are right as they stand.
    const pairs = 1 + this.#nest.summed(packet).length;
    if (pairs <= tunnel.plane.remotePairs(tunnel)) this.remotePairs = pairs;
  }

  /** `ip` is the header of what is to be cut. */
  #segment(packet: Packet, ip: IpLayout, tunnel: Tunnel, limit: number, out: Batch): void {
    const headers = ip.transport + transport.headerLength(packet.view, ip) - packet.start;
    // A packet taken before segmentation has lost its segment size, so the tunnel's MTU sets it.
    packet.segmentSize ||= limit - headers;
    const fits = packet.segmentSize > 0 && headers + packet.segmentSize <= limit;
    const isOneSegment = packet.length <= headers + packet.segmentSize;
    if (isOneSegment || packet.segmentSize <= 0 || (!fits && !mayFragment(packet))) {
      this.#sendWhole(packet, tunnel, limit, out);
    } else if (fits && !this.#isNested && this.#canNicSegment(tunnel)) {
      this.cut = 'nic-segments';
      packet.innerNetwork = packet.ip.start;
      this.#wrap(packet, tunnel, out);
    } else {
      this.#segmentOnHost(packet, ip, tunnel, limit, out);
    }
  }

  /** A NIC copies the tunnel header into each segment, so the header must not depend on the payload. */
  #canNicSegment({ site: { nic }, sealsPayload }: Tunnel): boolean {
    return nic.tso && nic.tx === 'generic' && !nic.zeroPass && !sealsPayload && this.plan.inner !== 'host';
  }

  #segmentOnHost(packet: Packet, ip: IpLayout, tunnel: Tunnel, limit: number, out: Batch): void {
    const segments = this.#segments;
    segments.clear();
    if (!segment(this.#arena, packet, this.meter, segments, ip)) out.judge(packet.id, 'too-many-segments');
    if (this.#isNested) this.#fitTunnels(packet, segments);
    for (let index = 0; index < segments.count; index++) {
      this.#plan(segments.at(index), tunnel);
      this.#sendWhole(segments.at(index), tunnel, limit, out);
    }
    this.cut = 'host-segments';
  }

  #fitTunnels(whole: Packet, segments: Batch): void {
    const tunnels = this.#nest.tunnels.toReversed();
    for (const [index, piece] of segments.packets().entries()) {
      for (const outer of tunnels) fitTunnel(whole, outer, piece, index, this.meter);
      piece.ip.parse(piece.view, piece.start + whole.ip.start - whole.start, piece.end);
    }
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
      this.#plan(piece, tunnel);
      this.#wrap(piece, tunnel, out);
    }
    if (out.count + out.verdictCount === before) out.judge(whole.id, 'too-many-segments');
  }

  /** Leaves what it did in any `template`. */
  #wrap(packet: Packet, tunnel: Tunnel, out: Batch, template?: SendTemplate): void {
    const departure = this.#departure;
    const { inner } = this.plan;
    const { start } = packet;
    departure.remoteCount = 0;
    if (this.remotePairs > 1) this.#reopenTunnels(packet);
    if (inner === 'remote') departure.addRemote(packet.checksumStart, packet.checksumOffset);
    departure.sourcePort = tunnel.sourcePort(packet.flowHash);
    departure.knownStart = 0;
    if (inner === 'host') completeInSoftware(packet, this.meter);
    if (tunnel.framing(packet.kind)) frame(packet);
    tunnel.plane.encapsulate(packet, tunnel, departure);
    if (inner !== 'last') packet.checksum = 'final';

    if (tunnel.stream) {
      this.#sendInStream(packet, tunnel, tunnel.stream, out);
      return;
    }
    const steps = outerSteps(packet, tunnel, departure);
    pushOuter(packet, tunnel, departure, steps);
    if (template && tunnel.plane.sendsAlike(tunnel)) template.keepHeaders(packet, start, steps);
    out.add(packet);
  }

  /** Takes the UDP checksums around a nested one back to their seeds, and leaves them to the receiver too. */
  #reopenTunnels(packet: Packet): void {
    for (const ip of this.#nest.summed(packet)) {
      packet.view.setUint16(ip.transport + udp.Field.checksum, seedOf(packet, ip, this.meter));
      this.#departure.addRemote(ip.transport, udp.Field.checksum);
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
function isSegmentable(packet: Packet, ip: IpLayout): boolean {
  if (packet.checksum !== 'partial' || packet.checksumStart !== ip.transport) return false;
  return (
    transport.headerLength(packet.view, ip) > 0 && (ip.protocol === Protocol.tcp || packet.segmentSize > 0)
  );
}
