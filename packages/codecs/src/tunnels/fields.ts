// How a format lists its fields for `decode`. The inspector collects the list.

import type { Space } from '../net/numbers.ts';

/** Says how a value is usually read: as a name, a list of flags, or hex. */
export type Meaning = (value: number) => string | undefined;
type Names = Readonly<Record<string, number>>;
type Size = 1 | 2 | 3 | 4;

/**
 * The fields of one header. Offsets count from its start. A field that the bytes do not reach is left out
 * and reads as zero, so a header that was cut short needs no special care.
 */
export interface FieldList {
  readonly view: DataView;
  /** Where the header starts in `view`. */
  readonly start: number;
  readonly length: number;
  namesOf(space: Space): Meaning;
  /** Reads a number without listing it. */
  peek(offset: number, size: Size): number;
  number(name: string, offset: number, size: Size, meaning?: Meaning): number;
  hex(name: string, offset: number, size: Size): number;
  /** Lists the bits of `mask`, moved down to bit 0. */
  bits(name: string, offset: number, size: Size, mask: number, meaning?: Meaning): number;
  /** Lists the bits of `mask` where they are, as the flags' own masks expect. */
  flags(name: string, offset: number, size: Size, meaning: Meaning, mask?: number): number;
  /** Lists bytes as hex, by default to the end of the header. */
  data(name: string, offset: number, length?: number, meaning?: string): void;
  address(name: string, offset: number, length: number): string;
  add(name: string, value: string | number, offset: number, length: number, meaning?: string): void;
}

/** An extension at the end of a header, which is shown as a layer of its own. */
export interface Part {
  readonly name: string;
  readonly start: number;
  readonly end: number;
  readonly describe: (fields: FieldList) => string;
}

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

export function spaced(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);
}

export function describeRemotePairs(fields: FieldList, start: number, end: number): void {
  for (let at = start; at < end; at += 4) {
    fields.number('remote checksum start', at, 2);
    fields.number('remote checksum offset', at + 2, 2);
  }
}
