import type { Chunk } from './chunk.ts';
import { CaptureError } from './error.ts';
import { FOREIGN_HEAD_LENGTH, foreignFormatError } from './foreign-formats.ts';
import type { FormatReader } from './format.ts';
import { pcapReaderFor } from './pcap.ts';
import { pcapngReaderFor } from './pcapng-reader.ts';
import type { RecordCursor } from './record.ts';

const MAGIC_LENGTH = 4;

/** Steps through the records of a file where they lie. The caller supplies the bytes, a run at a time. */
export class CaptureParser {
  format: FormatReader | undefined;
  /** The first byte of the run that has not been read. */
  at = 0;
  /** How many bytes must lie there before the parser can go on. */
  needed: number = MAGIC_LENGTH;
  #hasHeader = false;

  /** Points `record` at the next packet in its memory before `end`. Returns false when more bytes are needed. */
  next(record: RecordCursor, end: number): boolean {
    const chunk = record.memory;
    const format = this.format ?? this.#recognise(chunk, end);
    if (!format) return false;
    for (;;) {
      const { at } = this;
      const { headLength } = format;
      this.needed = at + headLength > end ? headLength : format.unitLength(chunk, at);
      if (at + this.needed > end) return false;
      const isPacket = format.read(chunk, at, this.needed, record);
      this.at += this.needed;
      this.#hasHeader = true;
      if (isPacket) return true;
    }
  }

  /** Ends the file with `unread` bytes left over. Returns a warning if it stopped inside a record. */
  end(unread: number): string | undefined {
    if (!this.#hasHeader) {
      const cause = unread === 0 ? 'it is empty' : 'it ends inside its file header';
      throw new CaptureError(`not a capture file: ${cause}`);
    }
    if (unread === 0) return undefined;
    return `the file ends inside a record; its last ${unread} bytes were left out`;
  }

  #recognise({ bytes, view }: Chunk, end: number): FormatReader | undefined {
    const { at } = this;
    if (at + MAGIC_LENGTH > end) return undefined;
    this.format = pcapReaderFor(view, at) ?? pcapngReaderFor(view, at);
    if (this.format) return this.format;
    throw foreignFormatError(Buffer.from(bytes.subarray(at, Math.min(end, at + FOREIGN_HEAD_LENGTH))));
  }
}
