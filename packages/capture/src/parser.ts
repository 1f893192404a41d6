import { CaptureError } from './error.ts';
import { Chunk, type FormatReader } from './format.ts';
import { pcapReaderFor } from './pcap.ts';
import { pcapngReaderFor } from './pcapng-reader.ts';
import type { CaptureRecord } from './record.ts';

const MAGIC_LENGTH = 4;

const OTHER_COMPRESSIONS = new Map([
  [0x28b52ffd, 'zstd'],
  [0x04224d18, 'lz4'],
  [0xfd377a58, 'xz'],
  [0x504b0304, 'zip'],
]);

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
      if (this.#carried === this.#carry.length) this.#readCarry(records);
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

  #readCarry(records: CaptureRecord[]): void {
    const chunk = new Chunk(this.#carry);
    this.format ??= recognise(chunk.view);
    const { format } = this;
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

function recognise(magic: DataView): FormatReader {
  const format = pcapReaderFor(magic) ?? pcapngReaderFor(magic);
  if (format) return format;
  const compression = OTHER_COMPRESSIONS.get(magic.getUint32(0));
  if (compression) throw new CaptureError(`the file is compressed with ${compression}; unpack it first`);
  const found = magic.getUint32(0).toString(16).padStart(8, '0');
  throw new CaptureError(`not a capture file: it starts with ${found}, which is neither pcap nor pcapng`);
}
