// A registration as it is stored, version 1.
//
//   version:8 | flags:8 | record length:16 | expiry:48 (Unix seconds) | nonce:64 | source port:16
//   source address length:8 | the record, as on the wire | source address | xTR-ID:128 if flagged
//   fingerprints:64 each | signer:64 if flagged

import { FormatError } from '@underpass/codecs';
import { decodeRecord, encodeRecord, type MappingRecord } from '@underpass/codecs/lisp-control';
import type { Peer } from '../peer.ts';

export interface Registration {
  /** A TTL of 0 marks a withdrawal, which is kept for a while so that a replay cannot undo it. */
  readonly record: MappingRecord;
  readonly proxyReply: boolean;
  readonly source: Peer;
  /** In Unix seconds; `NEVER` if it does not. */
  readonly expiresAt: number;
  /** Of the Map-Register that was last written. */
  readonly nonce: bigint;
  readonly xtrId: Uint8Array | undefined;
  /** Of the latest Map-Registers that were written, newest first. */
  readonly fingerprints: readonly string[];
  /** Stands for the site and the key that signed it. An earlier release stored none. */
  readonly signer: string | undefined;
  /** The prefix was one of the site's `eids`, and not just inside one. */
  readonly wasListed: boolean;
}

export const NEVER = 2 ** 48 - 1;
export const FINGERPRINT_LENGTH = 8;

const VERSION = 1;
const Field = {
  version: 0,
  flags: 1,
  recordLength: 2,
  expiry: 4,
  nonce: 10,
  port: 18,
  addressLength: 20,
  record: 21,
} as const;
const Flag = { proxyReply: 0x01, udp: 0x02, xtrId: 0x04, signer: 0x08, wasListed: 0x10 } as const;
const EXPIRY_LENGTH = 6;
const XTR_ID_LENGTH = 16;

export function encodeRegistration(registration: Registration): Uint8Array {
  const { source, xtrId, proxyReply, signer, wasListed } = registration;
  const record = encodeRecord(registration.record);
  const header = Buffer.alloc(Field.record);
  header[Field.version] = VERSION;
  header[Field.flags] =
    (proxyReply ? Flag.proxyReply : 0) |
    (source.via === 'udp' ? Flag.udp : 0) |
    (xtrId ? Flag.xtrId : 0) |
    (signer ? Flag.signer : 0) |
    (wasListed ? Flag.wasListed : 0);
  header.writeUInt16BE(record.length, Field.recordLength);
  header.writeUIntBE(registration.expiresAt, Field.expiry, EXPIRY_LENGTH);
  header.writeBigUInt64BE(registration.nonce, Field.nonce);
  header.writeUInt16BE(source.port, Field.port);
  header[Field.addressLength] = source.address.length;
  const fingerprints = Buffer.from(registration.fingerprints.join('') + (signer ?? ''), 'hex');
  return Buffer.concat([header, record, source.address, ...(xtrId ? [xtrId] : []), fingerprints]);
}

/** Throws a FormatError unless the value is whole and of a version that we know. */
export function decodeRegistration(stored: Uint8Array): Registration {
  const value = Buffer.from(stored.buffer, stored.byteOffset, stored.length);
  if (value[Field.version] !== VERSION)
    throw new FormatError(`its format has version ${value[Field.version]}, not ${VERSION}`);
  if (value.length < Field.record) throw new FormatError('its header is cut short');

  const flags = value.readUInt8(Field.flags);
  const address = Field.record + value.readUInt16BE(Field.recordLength);
  const xtrId = address + value.readUInt8(Field.addressLength);
  const fingerprints = xtrId + (flags & Flag.xtrId ? XTR_ID_LENGTH : 0);
  if (fingerprints > value.length) throw new FormatError('it is cut short');
  const digests = splitFingerprints(value, fingerprints);
  const signer = flags & Flag.signer ? digests.pop() : undefined;
  return {
    record: recordOf(stored),
    proxyReply: wantsProxyReply(stored),
    source: {
      via: flags & Flag.udp ? 'udp' : 'fabric',
      address: new Uint8Array(value.subarray(address, xtrId)),
      port: value.readUInt16BE(Field.port),
    },
    expiresAt: value.readUIntBE(Field.expiry, EXPIRY_LENGTH),
    nonce: value.readBigUInt64BE(Field.nonce),
    xtrId: flags & Flag.xtrId ? new Uint8Array(value.subarray(xtrId, fingerprints)) : undefined,
    fingerprints: digests,
    signer,
    wasListed: (flags & Flag.wasListed) !== 0,
  };
}

function splitFingerprints(value: Buffer, start: number): string[] {
  const fingerprints: string[] = [];
  for (let at = start; at < value.length; at += FINGERPRINT_LENGTH)
    fingerprints.push(value.toString('hex', at, at + FINGERPRINT_LENGTH));
  return fingerprints;
}

// A lookup needs only these parts.

export function recordOf(stored: Uint8Array): MappingRecord {
  return decodeRecord(stored, Field.record);
}

export function wantsProxyReply(stored: Uint8Array): boolean {
  return ((stored[Field.flags] ?? 0) & Flag.proxyReply) !== 0;
}
