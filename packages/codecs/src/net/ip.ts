// The fields that IPv4 and IPv6 share. Each function reads the version from the header at `at`.

import * as ipv4 from './ipv4.ts';
import * as ipv6 from './ipv6.ts';

export const DEFAULT_TTL = 64;
export const MAX_LENGTH = 0xffff;

/** The low two bits of the traffic class (RFC 3168). */
export const Ecn = { notCapable: 0, capable1: 1, capable0: 2, congested: 3 } as const;
export const ECN_MASK = 0x03;

/** A header to write, less its addresses. */
export interface Header {
  version: number;
  trafficClass: number;
  ttl: number;
  protocol: number;
}

export function isIpv4(view: DataView, at: number): boolean {
  return view.getUint8(at) >> 4 === 4;
}

/** Without options or extension headers. */
export function headerLength(version: number): number {
  return version === 4 ? ipv4.HEADER_LENGTH : ipv6.HEADER_LENGTH;
}

/** The offset of the source address, which the destination follows. */
export function addressesField(version: number): number {
  return version === 4 ? ipv4.Field.source : ipv6.Field.source;
}

export function trafficClass(view: DataView, at: number): number {
  const word = view.getUint16(at);
  return (word >> 12 === 4 ? word : word >> 4) & 0xff;
}

export function setTrafficClass(view: DataView, at: number, value: number): void {
  const word = view.getUint16(at);
  if (isIpv4(view, at)) ipv4.setWord(view, at, 0, (word & 0xff00) | value);
  else view.setUint16(at, (word & 0xf00f) | (value << 4));
}

export function ttl(view: DataView, at: number): number {
  return view.getUint8(at + (isIpv4(view, at) ? ipv4.Field.ttl : ipv6.Field.hopLimit));
}

export function setTtl(view: DataView, at: number, value: number): void {
  if (!isIpv4(view, at)) view.setUint8(at + ipv6.Field.hopLimit, value);
  else ipv4.setWord(view, at, ipv4.Field.ttl, (value << 8) | view.getUint8(at + ipv4.Field.protocol));
}

/** `length` includes the header. One that overflows the field is written as zero, as Linux does. */
export function setLength(view: DataView, at: number, length: number): void {
  if (isIpv4(view, at)) ipv4.setWord(view, at, ipv4.Field.totalLength, lengthField(length));
  else view.setUint16(at + ipv6.Field.payloadLength, lengthField(length - ipv6.HEADER_LENGTH));
}

export function lengthField(length: number): number {
  return length > MAX_LENGTH ? 0 : length;
}

/**
 * Completes a header whose addresses are already in place. `length` includes the header.
 * IPv4 gets DF and a zero identification (RFC 6864).
 */
export function write(view: DataView, at: number, header: Header, length: number): void {
  if (header.version === 4) {
    view.setUint16(at, ipv4.PLAIN_FIRST_WORD | header.trafficClass);
    view.setUint16(at + ipv4.Field.totalLength, lengthField(length));
    view.setUint32(at + ipv4.Field.identification, ipv4.DONT_FRAGMENT);
    view.setUint16(at + ipv4.Field.ttl, (header.ttl << 8) | header.protocol);
    ipv4.seal(view, at);
  } else {
    view.setUint32(at, (6 << 28) | (header.trafficClass << 20));
    view.setUint16(at + ipv6.Field.payloadLength, lengthField(length - ipv6.HEADER_LENGTH));
    view.setUint16(at + ipv6.Field.nextHeader, (header.protocol << 8) | header.ttl);
  }
}
