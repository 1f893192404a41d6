import { RecordCursor } from '@underpass/capture/in-place';
import { type Arena, Outer } from '@underpass/dataplane';
import {
  ChecksumJudge,
  type Finding,
  Frame,
  type Outline,
  type PacketOptions,
  type Piece,
  type StreamProgress,
  Walker,
} from '@underpass/inspect';

/**
 * The packet that a `Follower` has in hand. It lies in the arena from `start` to `limit`, and on the wire it went on
 * to `end`. The outline's offsets count from the start of the arena too. One object serves for every packet.
 */
export class FollowedPacket<Owner = unknown> extends Frame {
  /** It is a record of the capture, a datagram that was put together from fragments, or a message of a GTE stream. */
  origin: Finding['origin'] = 'record';
  /** The record that holds the packet, or that completed it. */
  readonly record: RecordCursor;
  /** Where it was seen: the kernel's index from `tcpdump -i any`, or else the pcapng interface, or else 0. */
  device = 0;
  /** How many times the listener has called `Follower.descend` on the way to this packet. */
  nesting = 0;
  readonly arena: Arena;
  readonly outline: Outline;

  /** Set if the packet holds a fragment. Its datagram comes once it is whole. */
  fragment: Piece | undefined;
  /** Set if the packet holds a segment of a GTE stream. The messages that it completes come next. */
  stream: StreamProgress | undefined;

  /** For a datagram: the record of each of its fragments, in the order in which they came. */
  fragments: readonly number[] = [];
  /** For a datagram: what the listener returned for each of those fragments. */
  owners: readonly Owner[] = [];
  /** For a datagram: the length of its longest fragment. */
  largestFragment = 0;
  /** For a packet that starts at a GUE header: the IP and transport headers that carried it. */
  outer: Outer = new Outer();
  addressSum = 0;
  ports = 0;
  isSealed = false;
  readonly #judge: ChecksumJudge;

  constructor(arena: Arena) {
    super();
    const walker = new Walker(arena);
    this.arena = arena;
    this.outline = walker.outline;
    this.#judge = new ChecksumJudge(walker);
    this.record = new RecordCursor(arena.bytes);
  }

  /** Judges every checksum, as `check` does. The findings' offsets count from `start`. */
  judge(): Finding[] {
    return this.#judge.judgeInPlace(this, this);
  }

  /** After `judge`: whether offload had yet to finish any checksum. */
  get canComplete(): boolean {
    return this.#judge.canComplete;
  }

  /** After `judge`: finishes those checksums, in the packet itself or in a copy of it at `start`. */
  complete(start: number = this.start): void {
    this.#judge.complete(start);
  }

  /** A view of part of the arena, by default of the packet. It is valid until the listener returns. */
  bytes(start: number = this.start, limit: number = this.limit): Uint8Array {
    return this.record.memory.span(start, limit - start);
  }

  /** What it takes to read `bytes()` again later. */
  options(): PacketOptions {
    const { link, plane, direction, offload, mayBeCut, addressSum, ports, isSealed } = this;
    const originalLength = this.end - this.start;
    return { link, plane, direction, offload, mayBeCut, addressSum, ports, isSealed, originalLength };
  }
}
