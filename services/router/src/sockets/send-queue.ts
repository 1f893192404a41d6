// The packets that wait for one socket, and which of them can share a UDP GSO message.

import { ip, udp } from '@underpass/codecs/wire';
import { MOST_TRAIN_SEGMENTS, type Packet, type Train, type Tunnel } from '@underpass/dataplane';
import type { Outbox, Socket } from '@underpass/linux';

/** An encapsulated packet, together with any further segments that were cut from the same large packet. */
export interface Outgoing {
  packet: Packet;
  tunnel: Tunnel;
  /** Whether the kernel may fragment it if it exceeds the tunnel's MTU. */
  mayFragment: boolean;
  /** How many outer packets it stands for. */
  datagrams: number;
  /** The bytes that the socket is given for its first datagram, and for all of them. */
  size: number;
  bytes: number;
  /** Where its spans begin and end in the queue's list. */
  firstSpan: number;
  endSpan: number;
}

/** Entries are reused, so a queue allocates only while it grows. */
export class SendQueue {
  readonly socket: Socket;
  /** A raw socket takes whole IP packets. A UDP socket takes payloads, and the kernel writes their headers. */
  readonly isRaw: boolean;
  count = 0;
  readonly #entries: Outgoing[] = [];
  /** Pairs of an offset in the arena and a length. */
  readonly #spans: number[] = [];
  #spanEnd = 0;

  constructor(socket: Socket, isRaw: boolean) {
    this.socket = socket;
    this.isRaw = isRaw;
  }

  at(index: number): Outgoing {
    const entry = this.#entries[index];
    if (entry === undefined) throw new RangeError(`no packet ${index} in a queue of ${this.count}`);
    return entry;
  }

  /** `rest` holds the segments that follow the packet. It is copied, so the caller may reuse it. */
  add(packet: Packet, tunnel: Tunnel, mayFragment: boolean, rest: Train | undefined): void {
    if (this.count === this.#entries.length)
      this.#entries.push({
        packet,
        tunnel,
        mayFragment,
        datagrams: 0,
        size: 0,
        bytes: 0,
        firstSpan: 0,
        endSpan: 0,
      });
    const entry = this.at(this.count++);
    const start = this.isRaw ? packet.start : packet.checksumStart + udp.HEADER_LENGTH;
    entry.packet = packet;
    entry.tunnel = tunnel;
    entry.mayFragment = mayFragment;
    entry.datagrams = rest ? rest.segments : 1;
    entry.size = packet.end - start;
    entry.bytes = entry.size + (rest ? rest.bytes : 0);
    entry.firstSpan = this.#spanEnd;
    this.#addSpan(start, entry.size);
    for (let span = 0; rest && span < rest.spanCount; span++)
      this.#addSpan(rest.startOf(span), rest.lengthOf(span));
    entry.endSpan = this.#spanEnd;
  }

  clear(): void {
    this.count = 0;
    this.#spanEnd = 0;
  }

  /**
   * Returns the end of the longest run of entries from `first` that UDP GSO can send as one message. Their outer
   * headers must be equal, and all of their datagrams must have one size, though the very last may be shorter.
   */
  endOfRun(first: number): number {
    const head = this.at(first);
    let room = ip.MAX_LENGTH - (head.packet.length - head.size);
    let datagrams = 0;
    for (let index = first; index < this.count; index++) {
      const entry = this.at(index);
      room -= entry.bytes;
      datagrams += entry.datagrams;
      const hasRightSize = entry.size === head.size || (entry.size < head.size && entry.datagrams === 1);
      const fits = hasRightSize && room >= 0 && datagrams <= MOST_TRAIN_SEGMENTS;
      if (index > first && !(fits && haveSameHeaders(head.packet, entry.packet))) return index;
      if (entry.bytes < entry.datagrams * head.size) return index + 1;
    }
    return this.count;
  }

  /** Adds the bytes of the entries in `[first, end)` to the outbox's current message, without copying them. */
  addParts(first: number, end: number, outbox: Outbox, arenaAddress: number): void {
    const spans = this.#spans;
    const { endSpan } = this.at(end - 1);
    for (let at = this.at(first).firstSpan; at < endSpan; at += 2)
      outbox.addPart(arenaAddress + (spans[at] ?? 0), spans[at + 1] ?? 0);
  }

  #addSpan(start: number, length: number): void {
    this.#spans[this.#spanEnd++] = start;
    this.#spans[this.#spanEnd++] = length;
  }
}

export function versionOf({ kind }: Packet): number {
  return kind === 'ipv4' ? 4 : 6;
}

/** Compares what a message gives the kernel only once: addresses, ports, traffic class and TTL. */
function haveSameHeaders(head: Packet, packet: Packet): boolean {
  const { view, start } = head;
  const shift = packet.start - start;
  const portsEnd = head.checksumStart + udp.Field.length;
  for (let at = start + ip.addressesField(versionOf(head)); at < portsEnd; at += 4) {
    if (view.getInt32(at) !== view.getInt32(at + shift)) return false;
  }
  return (
    ip.trafficClass(view, start) === ip.trafficClass(view, packet.start) &&
    ip.ttl(view, start) === ip.ttl(view, packet.start)
  );
}
