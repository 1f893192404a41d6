// Control messages are lists of variable-length fields, so they are read and written in sequence.

import { FormatError } from '../error.ts';

/** The largest UDP payload over IPv4. */
export const MAX_MESSAGE_LENGTH = 65_507;

/** Hears of each field as it is read, under the name that an error would give it. */
export type FieldObserver = (field: string, offset: number, length: number) => void;

/** Every read is checked against `end`, so no parser built on this can leave its message. */
export class Reader {
  readonly source: Uint8Array;
  readonly #observer: FieldObserver | undefined;
  at: number;
  end: number;

  constructor(source: Uint8Array, observer?: FieldObserver) {
    this.source = source;
    this.#observer = observer;
    this.at = 0;
    this.end = source.length;
  }

  require(length: number, field: string): void {
    const left = this.end - this.at;
    if (length > left)
      throw new FormatError(`${field} at byte ${this.at} needs ${length} bytes, but has ${left}`);
  }

  /** Returns the offset of the bytes passed over. */
  skip(length: number, field: string): number {
    this.require(length, field);
    const start = this.at;
    this.#observer?.(field, start, length);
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
    return this.#u32At(this.skip(4, field));
  }

  u64(field: string): bigint {
    const at = this.skip(8, field);
    return (BigInt(this.#u32At(at)) << 32n) | BigInt(this.#u32At(at + 4));
  }

  /** A copy, so a decoded message never keeps a receive buffer alive. */
  bytes(length: number, field: string): Uint8Array {
    return this.copyAt(this.skip(length, field), length);
  }

  copyAt(start: number, length: number): Uint8Array {
    const copy = new Uint8Array(length);
    for (let index = 0; index < length; index++) copy[index] = this.source[start + index] ?? 0;
    return copy;
  }

  #u16At(at: number): number {
    return ((this.source[at] ?? 0) << 8) | (this.source[at + 1] ?? 0);
  }

  #u32At(at: number): number {
    return this.#u16At(at) * 0x10000 + this.#u16At(at + 2);
  }
}

const scratch = new Uint8Array(MAX_MESSAGE_LENGTH);
const scratchView = new DataView(scratch.buffer);

/** Small messages are cut from a shared buffer, as Node's Buffers are: one of their own costs more than encoding. */
const POOL_LENGTH = 8192;
let pool = new ArrayBuffer(POOL_LENGTH);
let pooled = 0;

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
    const start = this.#reserve(bytes.length);
    for (let index = 0; index < bytes.length; index++) scratch[start + index] = bytes[index] ?? 0;
  }

  finish(): Uint8Array {
    if (this.at > POOL_LENGTH / 8) return scratch.slice(0, this.at);
    if (pooled + this.at > POOL_LENGTH) [pool, pooled] = [new ArrayBuffer(POOL_LENGTH), 0];
    const bytes = new Uint8Array(pool, pooled, this.at);
    for (let index = 0; index < bytes.length; index++) bytes[index] = scratch[index] ?? 0;
    pooled += bytes.length;
    return bytes;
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
