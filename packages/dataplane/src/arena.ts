import { SumMemory } from '@underpass/checksum';
import { Packet, type PayloadKind } from './packet.ts';

/** Room for the longest run of headers that any plane and link add. */
export const HEADROOM = 448;
/** Room for an authentication tag and a frame check. */
const TAILROOM = 32;
/** The largest packet that may be offered: one taken before segmentation, as Linux's BIG TCP makes. */
export const MAX_PACKET_LENGTH = 512 * 1024;

const DEFAULT_SIZE = 64 * 1024 * 1024;
const ALIGNMENT = 16;

/**
 * Memory for the packets being worked on, and a pool of their descriptors. Allocating moves a
 * pointer, and `reset` frees everything at once. Pages that are never reached cost no memory.
 */
export class Arena extends SumMemory {
  readonly #pool: Packet[] = [];
  #inUse = 0;
  #next = 0;

  constructor(size: number = DEFAULT_SIZE) {
    super(size);
  }

  /** The bytes allocated since the last reset, with each packet's headroom. */
  get used(): number {
    return this.#next;
  }

  /** Whether `count` more packets, of `bytes` in all, can be allocated. */
  fits(count: number, bytes: number): boolean {
    return this.#next + count * (HEADROOM + TAILROOM + ALIGNMENT) + bytes <= this.bytes.length;
  }

  /** A `final` packet of unset bytes. Ask `fits` first wherever input decides the size. */
  allocate(length: number, kind: PayloadKind, id: number): Packet {
    if (!this.fits(1, length)) throw new RangeError(`the arena has no room for ${length} more bytes`);
    const packet = this.describe(this.#next + HEADROOM, length, kind, id);
    this.shorten(packet, length);
    return packet;
  }

  /** Gives back what the latest allocation turned out not to need, as when a read returns a short packet. */
  shorten(latest: Packet, length: number): void {
    latest.end = latest.start + length;
    this.#next = (latest.end + TAILROOM + ALIGNMENT - 1) & -ALIGNMENT;
  }

  /** A copy of `bytes`. */
  load(bytes: Uint8Array, kind: PayloadKind, id: number): Packet {
    const packet = this.allocate(bytes.length, kind, id);
    this.bytes.set(bytes, packet.start);
    return packet;
  }

  /** A descriptor for bytes that are already in the arena. Their headroom is the caller's concern. */
  describe(start: number, length: number, kind: PayloadKind, id: number): Packet {
    const packet = this.#pool[this.#inUse] ?? this.#grow();
    this.#inUse++;
    packet.start = start;
    packet.end = start + length;
    packet.kind = kind;
    packet.id = id;
    packet.checksum = 'final';
    packet.verified = 0;
    packet.segmentSize = 0;
    packet.innerNetwork = 0;
    packet.flowHash = 0;
    packet.ip.version = 0;
    return packet;
  }

  /** Every packet from this arena is void afterwards. */
  reset(): void {
    this.#inUse = 0;
    this.#next = 0;
  }

  #grow(): Packet {
    const packet = new Packet(this);
    this.#pool.push(packet);
    return packet;
  }
}
