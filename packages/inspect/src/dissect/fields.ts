import { formatAddress } from '@underpass/codecs';
import type { Space } from '../walk/space.ts';
import type { Field } from './layer.ts';

/** A longer run of bytes is shown by its start. */
const MAX_SHOWN_BYTES = 48;

export type Meaning = (value: number) => string | undefined;
type Names = Readonly<Record<string, number>>;
type Size = 1 | 2 | 3 | 4;

export function hexOf(size: number): Meaning {
  return (value) => `0x${value.toString(16).padStart(size * 2, '0')}`;
}

/** Names a value by its key in a codec's table, with "echoRequest" as "echo request". */
export function nameIn(names: Names, otherwise?: Meaning): Meaning {
  const byValue = new Map(Object.entries(names).map(([name, value]) => [value, spaced(name)]));
  return (value) => byValue.get(value) ?? otherwise?.(value);
}

/** Lists the flags that are set. */
export function flagsIn(masks: Names): Meaning {
  const flags = Object.entries(masks).map(([name, mask]) => ({ name: spaced(name), mask }));
  return (value) =>
    flags
      .filter(({ mask }) => value & mask)
      .map(({ name }) => name)
      .join(', ') || 'none';
}

export const wordsAsBytes: Meaning = (words) => `${words * 4} bytes`;
export const eightsAsBytes: Meaning = (units) => `${units * 8} bytes`;

/** Names a number that announces a layer. */
export type Namer = (space: Space, number: number) => string | undefined;

export function spaced(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);
}

/**
 * Collects the fields of one header, at offsets from its start. A field that the bytes do not reach is
 * left out and reads as zero, so a header that was cut short needs no special care.
 */
export class Fields {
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

  /** Reads a number without listing it. */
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

  /** The bits of `mask`, moved down to bit 0. */
  bits(name: string, offset: number, size: Size, mask: number, meaning?: Meaning): number {
    const value = ((this.peek(offset, size) & mask) >>> 0) / (mask & -mask);
    this.add(name, value, offset, size, meaning?.(value));
    return value;
  }

  /** The bits of `mask`, left in place, as the flags' own masks expect. */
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

  /** Bytes as hex. Nothing is listed for none. */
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
