// What control messages have in common (RFC 9301 section 5).
//
//   first word   type:4 | flags:20 | record count:8
//   trailer      xTR-ID:128 | site ID:64                  if the message's I flag is set

import { FormatError } from '../error.ts';
import { fitting, type Reader, type Writer } from './cursor.ts';

export { LISP_CONTROL_PORT } from '../net/numbers.ts';

export const TypeCode = {
  'map-request': 1,
  'map-reply': 2,
  'map-register': 3,
  'map-notify': 4,
  'map-notify-ack': 5,
  ecm: 8,
} as const;

export const TYPE_SHIFT = 28;
export const RECORD_COUNT_MASK = 0xff;

/** Tells apart the tunnel routers of a site, whatever their addresses. */
export interface XtrIdentity {
  /** 16 bytes. */
  readonly xtrId: Uint8Array;
  readonly siteId: bigint;
}

const XTR_ID_LENGTH = 16;
export const IDENTITY_LENGTH = XTR_ID_LENGTH + 8;

export function writeFirstWord(
  writer: Writer,
  type: keyof typeof TypeCode,
  flags: number,
  count: number,
): void {
  const word = (TypeCode[type] << TYPE_SHIFT) | flags | fitting(count, RECORD_COUNT_MASK, 'the record count');
  writer.u32(word >>> 0, 'the first word');
}

export function readIdentity(reader: Reader): XtrIdentity {
  return { xtrId: reader.bytes(XTR_ID_LENGTH, 'the xTR-ID'), siteId: reader.u64('the site ID') };
}

export function writeIdentity(writer: Writer, { xtrId, siteId }: XtrIdentity): void {
  if (xtrId.length !== XTR_ID_LENGTH) {
    throw new FormatError(`an xTR-ID has ${XTR_ID_LENGTH} bytes, not ${xtrId.length}`);
  }
  writer.bytes(xtrId);
  writer.u64(siteId, 'the site ID');
}
