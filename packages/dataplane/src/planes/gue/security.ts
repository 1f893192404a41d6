// GUE's security field and its two integrity fields. Each covers the header with its own field, and
// those written after it, zero. They are written in the order HMAC, CRC, checksum, and checked in reverse.

import { createHmac, timingSafeEqual } from 'node:crypto';
import { add, finish, fold, type Meter, plainSum } from '@underpass/checksum';
import { gue } from '@underpass/codecs/wire';
import type { Packet } from '../../packet.ts';
import type { GueSettings } from '../../settings.ts';

const { HmacField } = gue;

/** A header in the arena, with its payload after it. */
export interface Message {
  readonly packet: Packet;
  readonly at: number;
  readonly layout: gue.Layout;
  /** The outer source address, and straight after it the destination. */
  readonly addresses: Uint8Array;
}

export function isProtected({ cookie, hmac, transformKey }: GueSettings): boolean {
  return cookie !== undefined || hmac !== undefined || transformKey !== undefined;
}

export function securityFlags({ cookie, hmac }: GueSettings): number {
  if (hmac) return gue.Security.hmac;
  return cookie ? gue.cookieFlags(cookie.length) : 0;
}

/** Writes all of the field but the digest, which `sign` adds. */
export function writeSecurity(
  { packet, at, layout }: Message,
  { cookie, hmac }: GueSettings,
  coverage: number,
): void {
  const field = at + layout.security;
  if (hmac) {
    packet.view.setUint32(field + HmacField.keyId, hmac.keyId);
    packet.view.setUint16(field + HmacField.payloadLength, coverage);
  } else if (cookie) {
    packet.memory.bytes.set(cookie, field);
  }
}

export function sign(message: Message, key: Uint8Array): void {
  message.packet.memory.bytes.set(
    digest(message, key),
    message.at + message.layout.security + HmacField.digest,
  );
}

/** A site with a cookie or HMAC requires it, and a site without refuses one. Zeroes the digest. */
export function authenticate(message: Message, settings: GueSettings): boolean {
  const { packet, at, layout } = message;
  if ((layout.flags & gue.Flag.security) !== securityFlags(settings)) return false;
  const field = at + layout.security;
  const { bytes, view } = packet.memory;
  if (!settings.hmac) {
    return (
      !settings.cookie ||
      timingSafeEqual(bytes.subarray(field, field + settings.cookie.length), settings.cookie)
    );
  }
  if (hmacPayloadStart(message) + view.getUint16(field + HmacField.payloadLength) > packet.end) return false;
  const received = bytes.slice(field + HmacField.digest, field + HmacField.digest + gue.HMAC_DIGEST_LENGTH);
  bytes.fill(0, field + HmacField.digest, field + HmacField.digest + gue.HMAC_DIGEST_LENGTH);
  const sentId = view.getUint32(field + HmacField.keyId);
  const signed = ({ keyId, key }: typeof settings.hmac): boolean =>
    keyId === sentId && timingSafeEqual(received, digest(message, key));
  return signed(settings.hmac) || settings.otherHmacs?.some(signed) === true;
}

/** The CRC of the header and of as much payload as its field says, or undefined if there is less. */
export function crcOf({ packet, at, layout }: Message): number | undefined {
  const end = at + layout.length + packet.view.getUint16(at + layout.crc + gue.CrcField.coverage);
  return end <= packet.end ? gue.crc(packet.memory.bytes, at, layout, end) : undefined;
}

/** Likewise the checksum, which also covers the addresses and ports. `ports` is the two added together. */
export function checksumOf(message: Message, ports: number, meter: Meter): number | undefined {
  const { packet, at, layout } = message;
  const end = at + layout.length + packet.view.getUint16(at + layout.checksum + gue.ChecksumField.coverage);
  if (end > packet.end) return undefined;
  return finish(add(fold(sentAddressSum(message) + ports), packet.memory.sum(at, end, meter)));
}

export function sumOfAddresses(addresses: Uint8Array): number {
  return plainSum(new DataView(addresses.buffer, addresses.byteOffset), 0, addresses.length);
}

/** The sum of the addresses as the sender saw them, which a NAT may since have changed. */
function sentAddressSum({ packet, at, layout, addresses }: Message): number {
  return layout.natChecksum ? packet.view.getUint16(at + layout.natChecksum) : sumOfAddresses(addresses);
}

function hmacPayloadStart({ packet, at, layout }: Message): number {
  return at + layout.length + packet.view.getUint16(at + layout.security + HmacField.payloadOffset);
}

function digest(message: Message, key: Uint8Array): Uint8Array {
  const { packet, at, layout, addresses } = message;
  const { bytes, view } = packet.memory;
  const start = hmacPayloadStart(message);
  const end = start + view.getUint16(at + layout.security + HmacField.payloadLength);
  return createHmac('sha256', key)
    .update(addresses)
    .update(bytes.subarray(at, at + layout.length))
    .update(bytes.subarray(start, end))
    .digest();
}
