import { add, atOffset, join, type Meter, type SumMemory, subtract, withoutHead } from '@underpass/checksum';
import { IpLayout, PAYLOAD_KINDS, type PayloadKind } from '@underpass/codecs/wire';

export { PAYLOAD_KINDS, type PayloadKind };

/**
 * On the way out:
 * - `final`: every checksum is as it will be on the wire.
 * - `partial`: one field holds its seed. Sum from `checksumStart` to the end, and write the
 *   complement `checksumOffset` bytes after that start.
 * - `deferred`: zero-pass. The first-hop receiver writes, in that same field, what makes the
 *   outermost TCP or UDP checksum right. Until then the field holds the form in which to write a
 *   result of zero: 0xffff for UDP, 0 for TCP.
 *
 * On the way in:
 * - `none`: nothing is known.
 * - `complete`: `sum` is the sum of all the packet's bytes.
 * - `unnecessary`: the first `verified` checksums that are present were found right.
 */
export const CHECKSUM_STATES = ['final', 'partial', 'deferred', 'none', 'complete', 'unnecessary'] as const;
export type ChecksumState = (typeof CHECKSUM_STATES)[number];

/** Describes bytes in an arena, as an sk_buff does. Offsets count from the arena's start. */
export class Packet {
  declare readonly memory: SumMemory;
  declare readonly view: DataView;
  start = 0;
  end = 0;
  /** Names the input that this packet is, or was cut from. */
  id = 0;
  kind: PayloadKind = 'ipv4';

  checksum: ChecksumState = 'final';
  checksumStart = 0;
  checksumOffset = 0;
  sum = 0;
  verified = 0;

  /** Asks for the TCP or UDP payload to be cut to this size. 0 if not. */
  segmentSize = 0;
  /** The IP header of the packet to cut, when tunnel headers precede it. 0 if none do. */
  innerNetwork = 0;

  /** The packet's IP header, behind its Ethernet header if it has one. `classify` fills it. */
  readonly ip: IpLayout = new IpLayout();
  /** `classify` fills it. After decapsulation it also tells tunnels apart. */
  flowHash = 0;

  constructor(memory: SumMemory) {
    this.memory = memory;
    this.view = memory.view;
  }

  get length(): number {
    return this.end - this.start;
  }

  /** Aliases the arena, so it is valid until the arena's next reset. */
  bytes(): Uint8Array {
    return this.memory.bytes.subarray(this.start, this.end);
  }

  /** Takes `length` bytes of headroom for a new header, and returns where it starts. */
  push(length: number): number {
    this.start -= length;
    return this.start;
  }

  /** Strips a header, and takes it out of a complete sum. Its bytes stay readable. */
  pull(length: number, meter: Meter): void {
    const start = this.start;
    this.start += length;
    if (this.checksum === 'complete') this.#dropHead(start, meter);
  }

  #dropHead(start: number, meter: Meter): void {
    this.sum = withoutHead(this.sum, this.memory.sum(start, this.start, meter), this.start - start);
  }

  /** Adds the `length` bytes just pushed and written to a complete sum. */
  include(length: number, meter: Meter): void {
    if (this.checksum !== 'complete') return;
    this.sum = join(this.memory.sum(this.start, this.start + length, meter), length, this.sum);
  }

  /** Cuts the packet off at `end`, and takes the rest out of a complete sum. */
  trim(end: number, meter: Meter): void {
    if (end < this.end && this.checksum === 'complete') this.#dropTail(end, meter);
    this.end = end;
  }

  #dropTail(end: number, meter: Meter): void {
    this.sum = subtract(this.sum, atOffset(this.memory.sum(end, this.end, meter), end - this.start));
  }

  /** Writes a 16-bit word, and keeps a complete sum true. */
  rewrite(at: number, value: number): void {
    this.sum = add(this.sum, atOffset(subtract(value, this.view.getUint16(at)), at - this.start));
    this.view.setUint16(at, value);
  }

  /** The sum of the bytes from `start` to `end`. A complete sum spares it all but those outside them. */
  sumOf(start: number, end: number, meter: Meter): number {
    return this.checksum === 'complete'
      ? this.#deduce(start, end, meter)
      : this.memory.sum(start, end, meter);
  }

  #deduce(start: number, end: number, meter: Meter): number {
    const rest = withoutHead(this.sum, this.memory.sum(this.start, start, meter), start - this.start);
    return end === this.end
      ? rest
      : subtract(rest, atOffset(this.memory.sum(end, this.end, meter), end - start));
  }

  setPartial(checksumStart: number, checksumOffset: number): void {
    this.checksum = 'partial';
    this.checksumStart = checksumStart;
    this.checksumOffset = checksumOffset;
  }

  setComplete(sum: number): void {
    this.checksum = 'complete';
    this.sum = sum;
  }
}
