// IPv4 (RFC 791).
//
//   version:4 | header words:4 | tos:8 | total length:16
//   identification:16 | 0:1 | DF:1 | MF:1 | fragment offset:13
//   ttl:8 | protocol:8 | checksum:16
//   source:32 | destination:32 | options

import { finish, plainSum, update } from '@underpass/checksum';

export const Field = {
  tos: 1,
  totalLength: 2,
  identification: 4,
  fragment: 6,
  ttl: 8,
  protocol: 9,
  checksum: 10,
  source: 12,
  destination: 16,
} as const;
export const HEADER_LENGTH = 20;
export const ADDRESS_LENGTH = 4;
/** Version 4 with no options, as the high byte of the first word. */
export const PLAIN_FIRST_WORD = 0x4500;
export const DONT_FRAGMENT = 0x4000;
export const MORE_FRAGMENTS = 0x2000;
export const FRAGMENT_OFFSET = 0x1fff;

export const Option = { end: 0, padding: 1, looseRoute: 0x83, strictRoute: 0x89, copied: 0x80 } as const;

export function headerLength(view: DataView, at: number): number {
  return (view.getUint8(at) & 0x0f) * 4;
}

export function mayFragment(view: DataView, at: number): boolean {
  return (view.getUint16(at + Field.fragment) & DONT_FRAGMENT) === 0;
}

/** The length of the option at `at`, or 0 where the list ends or is damaged. */
export function optionLength(view: DataView, at: number, end: number): number {
  if (at >= end || view.getUint8(at) === Option.end) return 0;
  if (view.getUint8(at) === Option.padding) return 1;
  const length = at + 1 < end ? view.getUint8(at + 1) : 0;
  return length >= 2 && at + length <= end ? length : 0;
}

/** Where the pseudo-header's destination lies: at the end of an unfinished source route, if there is one. */
export function finalDestination(view: DataView, at: number): number {
  const end = at + headerLength(view, at);
  let option = at + HEADER_LENGTH;
  for (let length = optionLength(view, option, end); length > 0; length = optionLength(view, option, end)) {
    const type = view.getUint8(option);
    const isRoute = (type === Option.looseRoute || type === Option.strictRoute) && length >= 7;
    if (isRoute && view.getUint8(option + 2) <= length) return option + length - ADDRESS_LENGTH;
    option += length;
  }
  return at + Field.destination;
}

/** Sets the 16-bit word at `field` and updates the checksum, so a header that was damaged stays so. */
export function setWord(view: DataView, at: number, field: number, value: number): void {
  const checksum = view.getUint16(at + Field.checksum);
  view.setUint16(at + Field.checksum, update(checksum, view.getUint16(at + field), value));
  view.setUint16(at + field, value);
}

/** Writes the checksum of a header that was just built. */
export function seal(view: DataView, at: number): void {
  view.setUint16(at + Field.checksum, 0);
  view.setUint16(at + Field.checksum, finish(plainSum(view, at, at + headerLength(view, at))));
}
