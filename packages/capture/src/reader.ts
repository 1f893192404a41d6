import { Chunk } from './chunk.ts';
import type { ByteSource } from './compression/input.ts';
import { unpacked } from './compression/unpacked.ts';
import { CaptureParser } from './parser.ts';
import { type CaptureRecord, type Precision, RecordCursor } from './record.ts';

/** Larger chunks are read in parts, so that a batch stays small however the caller reads. */
const MAX_BATCH_BYTES = 1 << 18;

/**
 * Reads pcap or pcapng, plain or packed with gzip, zstd or lz4, recognised by content. Iterate over it once; each
 * step gives the records that one chunk completed, at least one. It pulls from the source only as it is iterated.
 * Records are views of the source's chunks. A source that reuses one buffer is quicker, and then
 * records are valid only until the next step.
 *
 * A bad file throws `CaptureError`, after the records that precede the damage.
 */
export class CaptureReader implements AsyncIterable<CaptureRecord[]> {
  readonly #source: ByteSource;
  readonly #parser = new CaptureParser();
  readonly #warnings: string[] = [];
  readonly #cursor = new RecordCursor();
  /** A copy of the start of a record that spans chunks, with room for as much as the parser needs next. */
  #carry = new Uint8Array(0);
  #carried = 0;

  constructor(source: ByteSource | Uint8Array) {
    this.#source = source instanceof Uint8Array ? [source] : source;
  }

  /** The link type of the file's first interface, once that has been read. Each record has its own. */
  get linkType(): number | undefined {
    return this.#parser.format?.linkType;
  }

  /** The finest timestamp precision that the file has declared so far. */
  get precision(): Precision {
    return this.#parser.format?.precision ?? 'microseconds';
  }

  /** What was amiss but did not stop the reading, such as a file that ends inside a record. */
  get warnings(): readonly string[] {
    return this.#warnings;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<CaptureRecord[]> {
    for await (const chunk of unpacked(this.#source, this.#warnings)) {
      for (let at = 0; at < chunk.length; at += MAX_BATCH_BYTES) {
        const records: CaptureRecord[] = [];
        try {
          this.#push(chunk.subarray(at, at + MAX_BATCH_BYTES), records);
        } finally {
          if (records.length > 0) yield records;
        }
      }
    }
    const warning = this.#parser.end(this.#carried);
    if (warning) this.#warnings.push(warning);
  }

  /** Appends to `records`, so those that precede any damage are there even if this throws. */
  #push(bytes: Uint8Array, records: CaptureRecord[]): void {
    let rest = bytes;
    while (this.#carried > 0 && rest.length > 0) {
      const part = rest.subarray(0, this.#carry.length - this.#carried);
      this.#carry.set(part, this.#carried);
      this.#carried += part.length;
      rest = rest.subarray(part.length);
      if (this.#carried === this.#carry.length) this.#read(this.#carry, records);
    }
    if (rest.length > 0) this.#read(rest, records);
  }

  /** Reads the whole records in `bytes`, and carries over what is left. */
  #read(bytes: Uint8Array, records: CaptureRecord[]): void {
    const [parser, cursor] = [this.#parser, this.#cursor];
    cursor.memory = new Chunk(bytes);
    parser.at = 0;
    while (parser.next(cursor, bytes.length)) records.push(cursor.toRecord());
    this.#carry = new Uint8Array(parser.needed);
    this.#carry.set(bytes.subarray(parser.at));
    this.#carried = bytes.length - parser.at;
  }
}
