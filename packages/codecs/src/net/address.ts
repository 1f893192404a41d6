// Addresses are their bytes, and the length tells the family: 4 for IPv4, 16 for IPv6, 6 for a MAC.

import ipaddr from 'ipaddr.js';
import { FormatError } from '../error.ts';

export type Address = Uint8Array;

export interface Prefix {
  readonly address: Address;
  /** In bits. */
  readonly length: number;
}

const MAC_TEXT = /^[0-9a-f]{2}([:-][0-9a-f]{2}){5}$/i;

export function parseAddress(text: string): Address {
  if (MAC_TEXT.test(text)) return Uint8Array.from(text.split(/[:-]/), (pair) => Number.parseInt(pair, 16));
  if (ipaddr.IPv4.isValidFourPartDecimal(text) || (ipaddr.IPv6.isValid(text) && !text.includes('%'))) {
    return Uint8Array.from(ipaddr.parse(text).toByteArray());
  }
  throw new FormatError(`"${text}" is not an IPv4, IPv6 or MAC address`);
}

/** IPv6 comes out in the form of RFC 5952. */
export function formatAddress(address: Address): string {
  if (address.length === 4) return address.join('.');
  if (address.length === 16) return new ipaddr.IPv6([...address]).toRFC5952String();
  return Array.from(address, (byte) => byte.toString(16).padStart(2, '0')).join(':');
}

/** A bare address is a host prefix. Bits set past the length are an error, as they often hide a typo. */
export function parsePrefix(text: string): Prefix {
  const slash = text.indexOf('/');
  const address = parseAddress(slash < 0 ? text : text.slice(0, slash));
  const bits = address.length * 8;
  if (slash < 0) return { address, length: bits };

  const digits = text.slice(slash + 1);
  if (!/^\d{1,3}$/.test(digits) || Number(digits) > bits) {
    throw new FormatError(`the length of "${text}" must be a number from 0 to ${bits}`);
  }
  const prefix = prefixOf(address, Number(digits));
  if (!sameAddress(prefix.address, address)) {
    throw new FormatError(`"${text}" has bits set past its length; did you mean ${formatPrefix(prefix)}?`);
  }
  return prefix;
}

export function formatPrefix(prefix: Prefix): string {
  return `${formatAddress(prefix.address)}/${prefix.length}`;
}

/** The first `length` bits of an address, as a new prefix. */
export function prefixOf(address: Address, length: number): Prefix {
  return { address: Uint8Array.from(address, (byte, index) => byte & maskByte(length, index)), length };
}

export function sameAddress(a: Address, b: Address): boolean {
  return a.length === b.length && a.every((byte, index) => byte === b[index]);
}

/** Whether the address at `bytes[at]`, which must be of the prefix's family, lies in the prefix. */
export function prefixMatches(prefix: Prefix, bytes: Uint8Array, at: number): boolean {
  const { address, length } = prefix;
  const whole = length >> 3;
  for (let index = whole - 1; index >= 0; index--) if (address[index] !== bytes[at + index]) return false;
  return (
    (length & 7) === 0 || (((address[whole] ?? 0) ^ (bytes[at + whole] ?? 0)) & maskByte(length, whole)) === 0
  );
}

/** Whether `inner` is `outer` or lies within it. */
export function prefixContains(outer: Prefix, inner: Prefix): boolean {
  const sameFamily = outer.address.length === inner.address.length;
  return sameFamily && outer.length <= inner.length && prefixMatches(outer, inner.address, 0);
}

export function prefixesOverlap(a: Prefix, b: Prefix): boolean {
  return prefixContains(a, b) || prefixContains(b, a);
}

function maskByte(prefixLength: number, index: number): number {
  const bits = Math.min(8, Math.max(0, prefixLength - index * 8));
  return (0xff00 >> bits) & 0xff;
}
