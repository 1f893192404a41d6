import { Chunk } from './chunk.ts';
import type { FormatWriter } from './format.ts';
import { PcapWriter } from './pcap.ts';
import { PcapngWriter } from './pcapng-writer.ts';
import { capturedLength, checkRecordLength, type NewRecord, type Precision } from './record.ts';

/** More than either format puts around one record, a new interface description included. */
const MAX_FRAMING = 128;
const INITIAL_CAPACITY = 1 << 14;

export interface CaptureWriterOptions {
  /** Every record of a pcap file has this link type. In pcapng it is that of the first interface. */
  readonly linkType: number;
  /** Declares that each frame ends in a check sequence of this many bytes. The default is 0. */
  readonly fcsLength?: number;
  /** The default is `pcap`. */
  readonly format?: 'pcap' | 'pcapng';
  /** For pcap, where the default is `microseconds`. pcapng is always written in nanoseconds. */
  readonly precision?: Precision;
}

/** Turns records into the bytes of a file. It does no I/O: `add` some, then `take` the bytes and send them. */
export class CaptureWriter {
  readonly #format: FormatWriter;
  #chunk = new Chunk(new Uint8Array(INITIAL_CAPACITY));
  #length: number;

  constructor({
    linkType,
    fcsLength = 0,
    format = 'pcap',
    precision = 'microseconds',
  }: CaptureWriterOptions) {
    this.#format =
      format === 'pcapng'
        ? new PcapngWriter(linkType, fcsLength)
        : new PcapWriter(linkType, fcsLength, precision);
    this.#length = this.#format.writeHeader(this.#chunk, 0);
  }

  /** How many bytes `take` would return. */
  get pendingLength(): number {
    return this.#length;
  }

  /** Copies the record, so its bytes may be reused at once. */
  add(record: NewRecord): void {
    const length = capturedLength(record);
    checkRecordLength(length);
    const needed = this.#length + length + MAX_FRAMING;
    if (needed > this.#chunk.bytes.length) this.#grow(needed * 2);
    this.#length = this.#format.writeRecord(this.#chunk, this.#length, record);
  }

  /**
   * The bytes since the last call, starting with the file header. They are the caller's to keep.
   * If they fit in `room`, they are put there, which spares the garbage collector.
   */
  take(room?: Uint8Array): Uint8Array {
    const length = this.#length;
    const bytes = room && room.length >= length ? room.subarray(0, length) : new Uint8Array(length);
    bytes.set(this.#chunk.span(0, length));
    this.#length = 0;
    return bytes;
  }

  #grow(capacity: number): void {
    const bytes = new Uint8Array(capacity);
    bytes.set(this.#chunk.span(0, this.#length));
    this.#chunk = new Chunk(bytes);
  }
}
