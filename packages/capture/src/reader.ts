import type { ByteSource } from './compression/input.ts';
import { unpacked } from './compression/unpacked.ts';
import { CaptureParser } from './parser.ts';
import type { CaptureRecord, Precision } from './record.ts';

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
          this.#parser.push(chunk.subarray(at, at + MAX_BATCH_BYTES), records);
        } finally {
          if (records.length > 0) yield records;
        }
      }
    }
    const warning = this.#parser.end();
    if (warning) this.#warnings.push(warning);
  }
}
