// Control messages are lists of variable-length fields, so they are read and written in sequence.

import { FormatError } from '../error.ts';

/** The largest UDP payload over IPv4. */
export const MAX_MESSAGE_LENGTH = 65_507;

/** Every read is checked against `end`, so no parser built on this can leave its message. */
export class Reader {
  readonly source: Uint8Array;
  at: number;
  end: number;

  constructor(source: Uint8Array) {
    this.source = source;
    this.at = 0;
    this.end = source.length;
  }

  /** Returns the offset of the bytes passed over. `field` names them in the error. */
  skip(length: number, field: string): number {
    const start = this.at;
    if (length > this.end - start) {
      throw new FormatError(
        `${field} at byte ${start} needs ${length} bytes, but ${this.end - start} remain`,
      );
    }
    this.at += length;
    return start;
  }

  u8(field: string): number {
    return this.source[this.skip(1, field)] ?? 0;
  }

  u16(field: string): number {
    return this.#u16At(this.skip(2, field));
  }

  u32(field: string): number {
    const at = this.skip(4, field);
    return this.#u16At(at) * 0x10000 + this.#u16At(at + 2);
  }

  u64(field: string): bigint {
    return (BigInt(this.u32(field)) << 32n) | BigInt(this.u32(field));
  }

  /** A copy, so a decoded message never keeps a receive buffer alive. */
  bytes(length: number, field: string): Uint8Array {
    const start = this.skip(length, field);
    const copy = new Uint8Array(length);
    for (let index = 0; index < length; index++) copy[index] = this.source[start + index] ?? 0;
    return copy;
  }

  #u16At(at: number): number {
    return ((this.source[at] ?? 0) << 8) | (this.source[at + 1] ?? 0);
  }
}

const scratch = new Uint8Array(MAX_MESSAGE_LENGTH);
const scratchView = new DataView(scratch.buffer);

/** All writers share one buffer: finish each before making the next. */
export class Writer {
  at = 0;

  u8(value: number, field: string): void {
    scratchView.setUint8(this.#reserve(1), fitting(value, 0xff, field));
  }

  u16(value: number, field: string): void {
    scratchView.setUint16(this.#reserve(2), fitting(value, 0xffff, field));
  }

  u32(value: number, field: string): void {
    scratchView.setUint32(this.#reserve(4), fitting(value, 0xffffffff, field));
  }

  u64(value: bigint, field: string): void {
    if (BigInt.asUintN(64, value) !== value) throw new FormatError(`${field} must fit 64 bits, not ${value}`);
    scratchView.setBigUint64(this.#reserve(8), value);
  }

  bytes(bytes: Uint8Array): void {
    scratch.set(bytes, this.#reserve(bytes.length));
  }

  finish(): Uint8Array {
    return scratch.slice(0, this.at);
  }

  #reserve(length: number): number {
    const start = this.at;
    this.at += length;
    if (this.at > MAX_MESSAGE_LENGTH) {
      throw new FormatError(`a control message cannot exceed ${MAX_MESSAGE_LENGTH} bytes`);
    }
    return start;
  }
}

export function fitting(value: number, max: number, field: string): number {
  if (value >>> 0 === value && value <= max) return value;
  throw new FormatError(`${field} must be a whole number from 0 to ${max}, not ${value}`);
}

export function flag(set: boolean | undefined, mask: number): number {
  return set ? mask : 0;
}
