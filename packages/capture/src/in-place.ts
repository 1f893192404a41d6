// Reads a capture inside memory that the caller owns, with nothing allocated for a record. This entry point is internal.

import type { ByteSource } from './compression/input.ts';
import { unpacked } from './compression/unpacked.ts';
import type { FormatReader } from './format.ts';
import { CaptureParser } from './parser.ts';
import { MAX_BLOCK_LENGTH } from './pcapng-reader.ts';
import type { RecordCursor } from './record.ts';

export type { ByteSource } from './compression/input.ts';
export { RecordCursor } from './record.ts';

/** This much is brought in at a time. It is small enough to stay in the processor's cache. */
const STEP = 1 << 18;

/** The memory that a `CaptureWindow` needs. Only a file with huge blocks touches more than the start of it. */
export const WINDOW_LENGTH: number = MAX_BLOCK_LENGTH + STEP;

/** Slides a file through `WINDOW_LENGTH` bytes of memory, and steps through the records that lie there. */
export class CaptureWindow {
  /** What was amiss but did not stop the reading, such as a file that ends inside a record. */
  readonly warnings: string[] = [];
  readonly #parser = new CaptureParser();
  readonly #record: RecordCursor;
  readonly #start: number;
  #end: number;

  /** The window lies at `start` in the memory of `record`. */
  constructor(record: RecordCursor, start: number) {
    this.#record = record;
    this.#start = start;
    this.#end = start;
    this.#parser.at = start;
  }

  /** What the file has declared so far. */
  get format(): Pick<FormatReader, 'linkType' | 'precision' | 'interfaceNames'> | undefined {
    return this.#parser.format;
  }

  /** Yields each time that more of the file lies in memory. Call `next` until it returns false before going on. */
  async *slide(source: ByteSource): AsyncGenerator<void> {
    const { bytes } = this.#record.memory;
    const parser = this.#parser;
    for await (const chunk of unpacked(source, this.warnings)) {
      for (let at = 0; at < chunk.length; at += STEP) {
        if (parser.at > this.#start) bytes.copyWithin(this.#start, parser.at, this.#end);
        this.#end -= parser.at - this.#start;
        parser.at = this.#start;
        const part = chunk.subarray(at, at + STEP);
        bytes.set(part, this.#end);
        this.#end += part.length;
        yield;
      }
    }
    const warning = parser.end(this.#end - parser.at);
    if (warning) this.warnings.push(warning);
  }

  /** Points the cursor at the next record in memory, if there is one. Those before it may have been overwritten. */
  next(): boolean {
    return this.#parser.next(this.#record, this.#end);
  }
}
