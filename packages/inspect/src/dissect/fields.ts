import { formatAddress } from '@underpass/codecs';
import { type FieldList, hexOf, type Meaning, type Space } from '@underpass/codecs/wire';
import type { Field } from './layer.ts';

/** A longer run of bytes is shown by its start. */
const MAX_SHOWN_BYTES = 48;

type Size = 1 | 2 | 3 | 4;

/** Names a number that announces a layer. */
export type Namer = (space: Space, number: number) => string | undefined;

/** Collects the fields of one header. `FieldList` explains the methods that the tunnel formats use too. */
export class Fields implements FieldList {
  readonly list: Field[] = [];
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly start: number;
  readonly length: number;
  readonly #namer: Namer;

  constructor(bytes: Uint8Array, view: DataView, start: number, end: number, namer: Namer) {
    this.#namer = namer;
    this.bytes = bytes;
    this.view = view;
    this.start = start;
    this.length = end - start;
  }

  namesOf(space: Space): Meaning {
    return (number) => this.#namer(space, number);
  }

  peek(offset: number, size: Size): number {
    if (offset + size > this.length) return 0;
    let value = 0;
    for (let index = 0; index < size; index++)
      value = value * 256 + this.view.getUint8(this.start + offset + index);
    return value;
  }

  number(name: string, offset: number, size: Size, meaning?: Meaning): number {
    const value = this.peek(offset, size);
    this.add(name, value, offset, size, meaning?.(value));
    return value;
  }

  hex(name: string, offset: number, size: Size): number {
    return this.number(name, offset, size, hexOf(size));
  }

  bits(name: string, offset: number, size: Size, mask: number, meaning?: Meaning): number {
    const value = ((this.peek(offset, size) & mask) >>> 0) / (mask & -mask);
    this.add(name, value, offset, size, meaning?.(value));
    return value;
  }

  flags(name: string, offset: number, size: Size, meaning: Meaning, mask = -1): number {
    const value = (this.peek(offset, size) & mask) >>> 0;
    this.add(name, value, offset, size, meaning(value));
    return value;
  }

  address(name: string, offset: number, length: number): string {
    const text = offset + length > this.length ? '?' : formatAddress(this.#span(offset, length));
    this.add(name, text, offset, length);
    return text;
  }

  data(name: string, offset: number, length: number = this.length - offset, meaning?: string): void {
    if (length <= 0) return;
    const shown = Buffer.from(this.#span(offset, Math.min(length, MAX_SHOWN_BYTES))).toString('hex');
    this.add(name, length > MAX_SHOWN_BYTES ? `${shown}…` : shown, offset, length, meaning);
  }

  add(name: string, value: string | number, offset: number, length: number, meaning?: string): void {
    if (offset + length > this.length) return;
    const field = { name, value, offset: this.start + offset, length };
    this.list.push(meaning === undefined ? field : { ...field, meaning });
  }

  #span(offset: number, length: number): Uint8Array {
    return this.bytes.subarray(this.start + offset, this.start + offset + length);
  }
}
