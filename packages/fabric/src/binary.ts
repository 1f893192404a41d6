import { FormatError } from '@underpass/codecs';

const TEXT_LENGTH_SIZE = 2;
const BLOCK_LENGTH_SIZE = 4;

export function textSize(text: string): number {
  return TEXT_LENGTH_SIZE + Buffer.byteLength(text);
}

export function blockSize(length: number): number {
  return BLOCK_LENGTH_SIZE + length;
}

/** Writes big-endian fields one after another into a buffer whose size is known beforehand. */
export class Writer {
  readonly bytes: Buffer;
  at = 0;

  constructor(size: number) {
    this.bytes = Buffer.allocUnsafe(size);
  }

  u8(value: number): void {
    this.at = this.bytes.writeUInt8(value, this.at);
  }

  u16(value: number): void {
    this.at = this.bytes.writeUInt16BE(value, this.at);
  }

  u32(value: number): void {
    this.at = this.bytes.writeUInt32BE(value, this.at);
  }

  /** UTF-8 after a 16-bit length. */
  text(value: string): void {
    const length = this.bytes.write(value, this.at + TEXT_LENGTH_SIZE);
    this.at = this.bytes.writeUInt16BE(length, this.at) + length;
  }

  /** Bytes after a 32-bit length. */
  block(value: Uint8Array): void {
    this.u32(value.length);
    this.bytes.set(value, this.at);
    this.at += value.length;
  }
}

/** Reads what a Writer wrote. Running off the end is a FormatError. */
export class Reader {
  readonly #bytes: Uint8Array;
  readonly #buffer: Buffer;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.#buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  u8(): number {
    return this.#buffer.readUInt8(this.#take(1));
  }

  u16(): number {
    return this.#buffer.readUInt16BE(this.#take(2));
  }

  u32(): number {
    return this.#buffer.readUInt32BE(this.#take(4));
  }

  text(): string {
    const length = this.#buffer.readUInt16BE(this.#take(TEXT_LENGTH_SIZE));
    return length === 0 ? '' : this.#buffer.toString('utf8', this.#take(length), this.#at);
  }

  /** Aliases the input. */
  block(): Uint8Array {
    const start = this.#take(this.u32());
    return this.#bytes.subarray(start, this.#at);
  }

  /** A 32-bit count, then that many items, each of at least one byte. */
  list<Item>(readItem: (reader: Reader) => Item): Item[] {
    const items: Item[] = [];
    for (let left = this.u32(); left > 0; left--) items.push(readItem(this));
    return items;
  }

  #take(length: number): number {
    if (length > this.remaining) throw new FormatError('the message ends inside a field');
    const start = this.#at;
    this.#at += length;
    return start;
  }
}
