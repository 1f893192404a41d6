import type { Address } from '@underpass/codecs';

export { viewOf } from '@underpass/codecs/wire';

export function versionOf(address: Address): number {
  return address.length === 4 ? 4 : 6;
}

/** Big-endian 16-bit words. */
export function words(...values: number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [(value >> 8) & 0xff, value & 0xff]));
}
