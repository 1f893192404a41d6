import { LinkType } from '@underpass/capture';
import { PLANE_TABLE } from '@underpass/codecs/wire';
import type { Finding } from '@underpass/inspect';
import { Observer } from '../decap/observer.ts';
import { Follower } from '../follow/follower.ts';
import type { FollowedPacket } from '../follow/packet.ts';
import type { TunnelNames } from '../tunnel-names.ts';
import { grouped } from '../wording.ts';
import { Mark, Reading } from './reading.ts';
import type { Side } from './side.ts';

const DIRECTIONS = { in: 1, out: 2, loop: 3 } as const;
/** Of one capture. Memory grows with the packets, and this many take about 4 GB. */
const MAX_PACKETS = 16_000_000;
/** A GTE message of the greatest length, in the smallest segments that TCP is commonly held to. */
const MAX_SEGMENTS_OF_MESSAGE = 256;
const MAX_STREAMS = 1024;

/** Fills a side with the packets that its `follower` reads. */
export class Intake {
  readonly follower: Follower<number>;
  readonly #side: Side;
  readonly #reading = new Reading();
  /** For each GTE flow, the rows of the segments since its last message. */
  readonly #unfinished = new Map<number, number[]>();
  readonly #viewpoints = new Map<number, number>();
  readonly #observer = new Observer();
  /** The rows that the next message or rebuilt packet is made of. */
  #parts: number[] = [];
  #time = 0;
  #device = 0;
  #lastPlace = -1;
  #lastViewpoint = 0;

  /** `observe` is shown each packet as well, so that another analysis needs no pass of its own. */
  constructor(
    side: Side,
    names: TunnelNames,
    observe?: (packet: FollowedPacket, findings: readonly Finding[]) => void,
  ) {
    this.#side = side;
    const packet = (followed: FollowedPacket<number>): number => {
      const findings = followed.judge();
      if (followed.nesting === 0) observe?.(followed, findings);
      return this.#add(followed, findings);
    };
    this.follower = new Follower({ packet }, { ...names, perDevice: true });
  }

  #add(packet: FollowedPacket<number>, findings: readonly Finding[]): number {
    const side = this.#side;
    const isRecord = packet.origin === 'record' && packet.nesting === 0;
    if (isRecord) this.#startRecord(packet);
    const reading = this.#reading.fill(packet.outline, findings);
    if (packet.origin === 'datagram') {
      reading.marks |= Mark.reassembled;
      for (const owner of packet.owners) reading.marks |= side.marks.get(owner) & Mark.badAround;
    }
    if (!isRecord) reading.marks |= Mark.whole;
    if (packet.direction === 'loop' && packet.header.name !== 'loopback') reading.marks |= Mark.loopback;
    const row = side.add(packet.bytes(), reading);
    side.time.set(row, this.#time);
    const viewpoint = this.#viewpointOf(this.#device * 64 + side.shape(row).depth);
    if (viewpoint) side.viewpoint.set(row, viewpoint);

    if (!isRecord) side.wholes.add(row, packet.origin === 'datagram' ? packet.owners : this.#parts);
    if (packet.origin === 'message') this.#parts = this.#parts.slice(-1);
    if (packet.stream) this.#noteSegment(row, packet.stream.messages.length > 0);
    else if (!packet.fragment && side.shape(row).isUdp) this.#rebuildIfCompact(row, packet);
    return row;
  }

  #startRecord({ record, header, device, direction }: FollowedPacket): void {
    const side = this.#side;
    if (record.index > MAX_PACKETS)
      throw new Error(
        `a capture to compare is over the limit of ${grouped(MAX_PACKETS)} packets; filter it, or cut it with editcap`,
      );
    if (side.records === 0) side.epoch = record.seconds;
    side.records = record.index;
    this.#time = record.seconds - side.epoch + record.nanoseconds / 1e9;
    side.start = Math.min(side.start, this.#time);
    side.end = Math.max(side.end, this.#time);
    side.isBlurred ||= header.name === 'cooked';
    this.#device = device * 4 + (direction ? DIRECTIONS[direction] : 0);
  }

  #viewpointOf(place: number): number {
    if (place === this.#lastPlace) return this.#lastViewpoint;
    if (!this.#viewpoints.has(place)) this.#viewpoints.set(place, this.#side.viewpoints++);
    this.#lastPlace = place;
    this.#lastViewpoint = this.#viewpoints.get(place) ?? 0;
    return this.#lastViewpoint;
  }

  #noteSegment(row: number, completesMessage: boolean): void {
    const flow = this.#side.flow.get(row);
    if (this.#unfinished.size > MAX_STREAMS) this.#unfinished.clear();
    this.#parts = this.#unfinished.get(flow)?.slice(-MAX_SEGMENTS_OF_MESSAGE) ?? [];
    if (this.#side.length.get(row) > 0) this.#parts.push(row);
    this.#unfinished.set(flow, completesMessage ? [] : this.#parts);
  }

  /** The inner IP header of a compact LISP packet is nowhere in its bytes, so the engine has to rebuild it. */
  #rebuildIfCompact(row: number, packet: FollowedPacket): void {
    const { outline } = packet;
    const depth = this.#side.shape(row).core + 2;
    const plane = depth < outline.count ? outline.at(depth).plane : undefined;
    if (!plane || !PLANE_TABLE[plane].omitsInnerChecksum) return;
    const inner = this.#observer.open(packet, outline.at(depth), 'completed');
    if (typeof inner === 'string' || inner.kind !== 'ipv4') return;
    this.#parts = [row];
    this.follower.descend(LinkType.raw, inner.start, this.#observer.limit, inner.end);
  }
}
