import type { FormatError } from '@underpass/codecs';
import { gue, Port, Protocol, transport } from '@underpass/codecs/wire';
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
  type SiteSettings,
  verifyTransport,
} from '@underpass/dataplane';
import type { Device } from '@underpass/linux';
import type { Etr } from '@underpass/mapping';
import type { Log } from '@underpass/service-kit';
import type { Counters } from '../counters.ts';
import { isForSite } from './bridging.ts';

/** Delivering this many at once keeps them in the cache from their decapsulation to their write. */
const PACKETS_A_DELIVERY = 128;

export interface InboundParts {
  readonly arena: Arena;
  readonly device: Device;
  readonly site: SiteSettings;
  readonly etr: Etr;
  readonly counters: Counters;
  readonly log: Log;
  /** Whether to merge TCP segments. */
  readonly merge: boolean;
}

/** From the tunnels into the device. */
export class Inbound {
  readonly decapsulator: Decapsulator;
  readonly #parts: InboundParts;
  readonly #merger: Merger;
  readonly #opened = new Batch();
  readonly #admitted = new Batch();
  readonly #merged = new Batch();
  #hasWarnedOfKind = false;

  constructor(parts: InboundParts) {
    this.#parts = parts;
    this.decapsulator = new Decapsulator(parts.arena, parts.site, { role: 'router' });
    this.#merger = new Merger(parts.arena, this.decapsulator.meter, 'partial');
  }

  /** Takes what a UDP socket gave: datagrams of `size` bytes, end to end, of which the last may be shorter. */
  takeDatagrams({ start, end }: Packet, size: number, outer: Outer, hasChecksum: boolean): void {
    const { arena, site, counters } = this.#parts;
    const isToPrefix = outer.isToPrefix(site.compactPrefix) || outer.isToPrefix(site.compact2Prefix);
    if (!isToPrefix && !outer.isTo(site.rlocs)) {
      counters.drop('wrong-locator', Math.ceil((end - start) / size) || 1);
      return;
    }
    let at = start;
    do {
      const datagram = arena.describe(at, Math.min(size, end - at), 'ipv4', this.#nextId());
      // A header that is rebuilt in front of a datagram would overwrite the one before.
      if (at === start || !(isToPrefix || mayLackIpHeader(datagram, outer)))
        this.#open(datagram, outer, hasChecksum);
      else if (arena.fits(1, size))
        this.#open(arena.load(datagram.bytes(), 'ipv4', datagram.id), outer, hasChecksum);
      else counters.drop('queue-full');
      at += size;
    } while (at < end);
    this.#admit();
  }

  /** Takes what a raw socket gave, from its IP header on. */
  takePacket(packet: Packet): void {
    packet.id = this.#nextId();
    packet.checksum = 'none';
    this.decapsulator.decapsulate(packet, this.#opened);
    this.#admit();
  }

  openStream(outer: Outer): GteReceiver {
    return this.decapsulator.receiveStream(outer);
  }

  /** Delivers the messages that the bytes complete. Returns why the connection must close, if it must. */
  takeStreamBytes(stream: GteReceiver, bytes: Uint8Array): FormatError | undefined {
    const { arena } = this.#parts;
    arena.reset();
    const error = stream.read(arena.load(bytes, 'ipv4', 0), this.#opened);
    for (let index = 0; index < this.#opened.count; index++) this.#opened.at(index).id = index;
    this.#admit();
    this.deliver();
    return error;
  }

  /** Writes what has been taken to the device. */
  deliver(): void {
    const { device, counters, merge } = this.#parts;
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
    if (abandoned > 0) this.#parts.counters.drop('gue-reassembly', abandoned);
  }

  /** The merger tells packets apart by id. */
  #nextId(): number {
    return this.#admitted.count + this.#opened.count;
  }

  #open(datagram: Packet, outer: Outer, hasChecksum: boolean): void {
    this.decapsulator.decapsulateDatagram(datagram, outer, this.#opened, hasChecksum);
  }

  #admit(): void {
    const { etr, counters } = this.#parts;
    const { arrival } = this.decapsulator;
    const opened = this.#opened;
    let bytes = 0;
    for (let index = 0; index < opened.count; index++) {
      const packet = opened.at(index);
      const refusal = this.#refusal(packet);
      bytes += packet.length;
      if (refusal) counters.drop(refusal);
      else this.#admitted.add(this.#settleChecksum(packet));
    }
    if (opened.count > 0 && arrival.plane) {
      counters.decapsulated.add(arrival.plane, opened.count, bytes);
      etr.observe(arrival);
    }
    counters.countVerdicts(opened);
    opened.clear();
    if (this.#admitted.count >= PACKETS_A_DELIVERY) this.deliver();
  }

  #refusal(packet: Packet): DropReason | undefined {
    const { device, site, log } = this.#parts;
    if (packet.kind === 'nsh') return 'unknown-payload';
    const isFrame = packet.kind === 'ethernet';
    if (isFrame === (device.kind === 'tap'))
      return !isFrame || isForSite(packet, site.eids) ? undefined : 'wrong-eid';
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
function mayLackIpHeader({ view, start, length }: Packet, { port }: Outer): boolean {
  if (port !== Port.gue || length < gue.HEADER_LENGTH || gue.variant(view, start) !== 0) return false;
  const protocol = view.getUint8(start + gue.Field.protocol);
  return protocol !== Protocol.ipv4 && protocol !== Protocol.ipv6 && protocol !== Protocol.etherIp;
}
