import type { FormatError } from '@underpass/codecs';
import { ethernet, gue, Protocol, transport } from '@underpass/codecs/wire';
import {
  type Arena,
  adoptPacket,
  Batch,
  Decapsulator,
  type DropReason,
  type GteReceiver,
  Merger,
  type Outer,
  type Packet,
  PLANES,
  type SiteSettings,
  TrainJoiner,
  verifyTransport,
} from '@underpass/dataplane';
import type { Etr } from '@underpass/mapping';
import type { PeerConnection } from '../peers/inbound-connections.ts';
import type { Peer } from '../peers/peer.ts';
import { isForProber, PROBE_DESTINATION } from '../peers/probe-packet.ts';
import type { Prober } from '../peers/prober.ts';
import type { SiteState } from '../site-state.ts';
import { isForSite, vlanOf } from './bridging.ts';
import type { SourceCheck } from './source-check.ts';

/** Delivering this many at once keeps them in the cache from their decapsulation to their write. */
const PACKETS_A_DELIVERY = 128;

export interface InboundParts {
  readonly arena: Arena;
  readonly state: SiteState;
  readonly etr: Etr;
  readonly prober: Prober;
  readonly sourceCheck: SourceCheck;
  /** Whether to merge TCP segments. */
  readonly merge: boolean;
}

/** From the tunnels into one site's device. */
export class Inbound {
  readonly decapsulator: Decapsulator;
  /** The site's settings, and for a while after a change also the planes and locators that it had. */
  accepted: SiteSettings;
  readonly #parts: InboundParts;
  readonly #state: SiteState;
  readonly #merger: Merger;
  readonly #joiner: TrainJoiner;
  readonly #opened = new Batch();
  readonly #admitted = new Batch();
  readonly #merged = new Batch();
  #hasWarnedOfKind = false;

  constructor(parts: InboundParts) {
    const { arena, state } = parts;
    this.#parts = parts;
    this.#state = state;
    this.accepted = state.plan.settings;
    const onRefusal = (sentence: string): void => state.log.warn(sentence);
    this.decapsulator = new Decapsulator(arena, this.accepted, { role: 'router', onRefusal });
    this.#merger = new Merger(arena, this.decapsulator.meter, 'partial');
    this.#joiner = new TrainJoiner(arena, this.decapsulator);
    this.accept(this.accepted);
  }

  accept(settings: SiteSettings): void {
    // A raw socket shows the IP header as it is behind the NAT.
    const binds = this.#state.plan.site.rlocs.flatMap(({ bind }) => (bind ? [bind] : []));
    this.accepted = { ...settings, rlocs: [...settings.rlocs, ...binds] };
    this.decapsulator.configure({ ...this.accepted, eids: [...settings.eids, PROBE_DESTINATION] });
  }

  /**
   * Takes `[start, end)` of a message from a UDP socket: datagrams of `size` bytes, end to end, of which the last
   * may be shorter.
   */
  takeDatagrams(
    message: Packet,
    start: number,
    end: number,
    size: number,
    outer: Outer,
    hasChecksum: boolean,
  ): void {
    const { arena } = this.#parts;
    const { counters } = this.#state;
    const site = this.accepted;
    const isToPrefix = outer.isToPrefix(site.compactPrefix) || outer.isToPrefix(site.compact2Prefix);
    counters.transfers.socketReceive++;
    if (!isToPrefix && !outer.isTo(site.rlocs)) {
      counters.drop('wrong-locator', Math.ceil((end - start) / size) || 1);
      return;
    }
    // The first names the plane for the rest.
    let isGue = true;
    let at = start;
    do {
      const datagram = arena.describe(at, Math.min(size, end - at), 'ipv4', this.#nextId());
      // A header that is rebuilt in front of a datagram would overwrite the one before.
      if (at === message.start || !(isToPrefix || (isGue && mayLackIpHeader(datagram)))) {
        const mayLead = this.#parts.merge && at + size < end && this.#joiner.remember(datagram);
        this.#open(datagram, outer, hasChecksum);
        if (mayLead) at += size * this.#joinFollowers(datagram, end, outer);
      } else if (arena.fits(1, size)) {
        this.#open(arena.load(datagram.bytes(), 'ipv4', datagram.id), outer, hasChecksum);
      } else {
        counters.drop('queue-full');
      }
      isGue = this.decapsulator.arrival.plane?.port === PLANES.gue.port;
      at += size;
    } while (at < end);
    if (this.#admitted.count >= PACKETS_A_DELIVERY) this.deliver();
  }

  /** Takes what a raw socket gave, from its IP header on. */
  takePacket(packet: Packet, outer: Outer): void {
    packet.id = this.#nextId();
    packet.checksum = 'none';
    this.#state.counters.transfers.socketReceive++;
    this.decapsulator.decapsulate(packet, this.#opened);
    this.#admit(outer);
  }

  openStream(outer: Outer): GteReceiver {
    return this.decapsulator.receiveStream(outer);
  }

  /** Delivers the messages that the bytes complete. Returns why the connection must close, if it must. */
  takeStreamBytes(
    stream: GteReceiver,
    bytes: Uint8Array,
    connection: PeerConnection,
  ): FormatError | undefined {
    const { arena } = this.#parts;
    arena.reset();
    this.#state.counters.transfers.socketReceive++;
    const error = stream.read(arena.load(bytes, 'ipv4', 0), this.#opened);
    for (let index = 0; index < this.#opened.count; index++) this.#opened.at(index).id = index;
    this.#admit(connection.outer, connection);
    this.deliver();
    return error;
  }

  /** The stream has ended inside a message. */
  loseMessage({ outer }: PeerConnection): void {
    const { counters, peers } = this.#state;
    counters.drop('gte-stream', 1, peers.senderOf(outer, this.accepted.instance));
  }

  /** Writes what has been taken to the device. */
  deliver(): void {
    if (this.#admitted.count === 0) return;
    const { device, counters } = this.#state;
    const { merge } = this.#parts;
    const ready = merge ? this.#merged : this.#admitted;
    if (merge) this.#merger.merge(this.#admitted, ready);
    for (let index = 0; index < ready.count; index++) {
      if (device.write(withSegmentSize(ready.at(index), device.mtu))) counters.transfers.deviceWrite++;
      else counters.drop('io-error');
    }
    counters.countVerdicts(ready);
    this.#admitted.clear();
    this.#merged.clear();
  }

  tick(now: number): void {
    const abandoned = this.decapsulator.advance(now)['gue-reassembly'];
    if (abandoned > 0) this.#state.counters.drop('gue-reassembly', abandoned);
  }

  /** The merger tells packets apart by id. */
  #nextId(): number {
    return this.#admitted.count;
  }

  #open(datagram: Packet, outer: Outer, hasChecksum: boolean): void {
    this.decapsulator.decapsulateDatagram(datagram, outer, this.#opened, hasChecksum);
    this.#admit(outer);
  }

  /** If the packet has just been admitted and leads a train, writes them to the device. Returns how many followed. */
  #joinFollowers(packet: Packet, end: number, outer: Outer): number {
    const admitted = this.#admitted;
    const { train } = this.#joiner;
    if (admitted.count === 0 || admitted.at(admitted.count - 1) !== packet || !this.#joiner.join(packet, end))
      return 0;
    // What came before it goes first.
    admitted.count--;
    this.deliver();

    const { device, counters, peers } = this.#state;
    const { plane, instance } = this.decapsulator.arrival;
    const from = peers.senderOf(outer, instance);
    const followers = train.segments - 1;
    const bytes = train.bytes + followers * (packet.length - packet.segmentSize);
    if (plane) counters.decapsulated.of(plane).add(followers, bytes);
    from?.received.add(followers, bytes);
    counters.mergedSegments += followers;
    if (device.writeTrain(packet, train)) counters.transfers.deviceWrite++;
    else counters.drop('io-error', train.segments, from);
    return followers;
  }

  /** Deals with what the decapsulator has just put out. */
  #admit(outer: Outer, connection?: PeerConnection): void {
    const { counters, peers } = this.#state;
    const { arrival } = this.decapsulator;
    const opened = this.#opened;
    const from = peers.senderOf(outer, arrival.instance);
    for (let index = 0; index < opened.count; index++) {
      const packet = opened.at(index);
      if (isForProber(packet)) {
        this.#parts.prober.take(packet, arrival, from, connection);
        continue;
      }
      if (arrival.plane) counters.decapsulated.of(arrival.plane).add(1, packet.length);
      const refusal = this.#refusal(packet, from);
      if (refusal) counters.drop(refusal, 1, from);
      else this.#accept(packet, from);
    }
    counters.countVerdicts(opened, from);
    opened.clear();
  }

  #accept(packet: Packet, from: Peer | undefined): void {
    const { macs, plan } = this.#state;
    from?.received.add(1, packet.length);
    this.#parts.etr.observe(this.decapsulator.arrival);
    this.#admitted.add(this.#settleChecksum(packet));
    if (packet.kind !== 'ethernet' || !from || !(plan.site.isBridge || from.site.isBridge)) return;
    const source = packet.start + ethernet.Field.source;
    if (!ethernet.isForGroup(packet.view, source)) macs.learn(vlanOf(packet), packet.view, source, from);
  }

  #refusal(packet: Packet, from: Peer | undefined): DropReason | undefined {
    const { device, plan, log } = this.#state;
    const isFrame = packet.kind === 'ethernet';
    if (packet.kind === 'nsh') return 'unknown-payload';
    if (plan.site.checkSource && !this.#parts.sourceCheck.passes(packet, this.decapsulator.arrival, from))
      return 'wrong-source';
    if (isFrame === (device.kind === 'tap'))
      return !isFrame || isForSite(packet, plan.site) ? undefined : 'wrong-eid';
    if (!this.#hasWarnedOfKind) {
      log.warn(
        `a peer sends ${isFrame ? 'Ethernet frames, which need --tap' : 'IP packets, which need --tun'}`,
      );
    }
    this.#hasWarnedOfKind = true;
    return 'unknown-payload';
  }

  /**
   * Only a packet with a trusted checksum can be merged, so one that came without RCO is verified here rather
   * than by the kernel. One that holds only its seed has come from a kernel over a virtual link, on which
   * nothing finishes checksums. A wrong one is left for the kernel to refuse.
   */
  #settleChecksum(packet: Packet): Packet {
    if (packet.checksum !== 'none') return packet;
    const verdict = verifyTransport(packet, packet.ip, this.decapsulator.meter);
    if (verdict === 'good') packet.checksum = 'unnecessary';
    else if (verdict === 'bad') adoptPacket(packet);
    return packet;
  }
}

/**
 * Over a virtual link, a kernel's tunnel device leaves its large TCP packets uncut, and a socket is not told
 * their segment size. Without one, this host could not forward them.
 */
function withSegmentSize(packet: Packet, mtu: number): Packet {
  const { ip, view } = packet;
  const isUncut = packet.checksum === 'partial' && packet.segmentSize === 0 && ip.end - ip.start > mtu;
  if (isUncut && ip.protocol === Protocol.tcp && packet.checksumStart === ip.transport) {
    packet.segmentSize = Math.max(0, mtu - (ip.transport - ip.start) - transport.headerLength(view, ip));
  }
  return packet;
}

/** GUE may carry a bare transport segment, or hide what it carries. */
function mayLackIpHeader({ view, start, length }: Packet): boolean {
  if (length < gue.HEADER_LENGTH || gue.variant(view, start) !== 0) return false;
  const protocol = view.getUint8(start + gue.Field.protocol);
  return protocol !== Protocol.ipv4 && protocol !== Protocol.ipv6 && protocol !== Protocol.etherIp;
}
