import { CaptureError } from './error.ts';
import { FOREIGN_HEAD_LENGTH, foreignFormatError } from './foreign-formats.ts';
import { Chunk, type FormatReader } from './format.ts';
import { pcapReaderFor } from './pcap.ts';
import { pcapngReaderFor } from './pcapng-reader.ts';
import type { CaptureRecord } from './record.ts';

const MAGIC_LENGTH = 4;

/** Cuts a stream into records, however its chunks fall. Only a unit that spans chunks is copied. */
export class CaptureParser {
  format: FormatReader | undefined;
  /** The start of a unit that spans chunks, sized to what must be known next: its magic, head or whole. */
  #carry = new Uint8Array(MAGIC_LENGTH);
  #carried = 0;
  #unitsRead = 0;

  /** Appends to `records`, so those that precede any damage are there even if this throws. */
  push(bytes: Uint8Array, records: CaptureRecord[]): void {
    let at = 0;
    while (at < bytes.length && (this.#carried > 0 || !this.format)) {
      at += this.#fillCarry(bytes.subarray(at));
      if (this.#carried < this.#carry.length) return;
      this.format ??= recognise(this.#carry, bytes.subarray(at, FOREIGN_HEAD_LENGTH));
      this.#readCarry(this.format, records);
    }
    if (this.format && at < bytes.length) this.#readInPlace(this.format, new Chunk(bytes), at, records);
  }

  /** Returns a warning if the stream stopped inside a record. */
  end(): string | undefined {
    if (this.#unitsRead === 0) {
      const cause = this.#carried === 0 ? 'it is empty' : 'it ends inside its file header';
      throw new CaptureError(`not a capture file: ${cause}`);
    }
    if (this.#carried === 0) return undefined;
    return `the file ends inside a record; its last ${this.#carried} bytes were left out`;
  }

  #readInPlace(format: FormatReader, chunk: Chunk, start: number, records: CaptureRecord[]): void {
    const end = chunk.bytes.length;
    let at = start;
    let needed = format.headLength;
    while (at + needed <= end) {
      needed = format.unitLength(chunk, at);
      if (at + needed > end) break;
      this.#readUnit(format, chunk, at, needed, records);
      at += needed;
      needed = format.headLength;
    }
    this.#carry = new Uint8Array(needed);
    this.#fillCarry(chunk.bytes.subarray(at));
  }

  #readCarry(format: FormatReader, records: CaptureRecord[]): void {
    const chunk = new Chunk(this.#carry);
    const needed = this.#carried < format.headLength ? format.headLength : format.unitLength(chunk, 0);
    if (needed > this.#carried) {
      this.#carry = new Uint8Array(needed);
      this.#carry.set(chunk.bytes);
    } else {
      this.#readUnit(format, chunk, 0, needed, records);
      this.#carried = 0;
    }
  }

  #readUnit(format: FormatReader, chunk: Chunk, at: number, length: number, records: CaptureRecord[]): void {
    const record = format.read(chunk, at, length);
    if (record) records.push(record);
    this.#unitsRead++;
  }

  #fillCarry(bytes: Uint8Array): number {
    const part = bytes.subarray(0, this.#carry.length - this.#carried);
    this.#carry.set(part, this.#carried);
    this.#carried += part.length;
    return part.length;
  }
}

function recognise(magic: Uint8Array, following: Uint8Array): FormatReader {
  const { view } = new Chunk(magic);
  const format = pcapReaderFor(view) ?? pcapngReaderFor(view);
  if (!format) throw foreignFormatError(Buffer.concat([magic, following]));
  return format;
}
