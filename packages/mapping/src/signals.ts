import type { Address } from '@underpass/codecs';

/** What a peer's LISP data header said. The ETR reads it, and the same site's ITR acts on it. */
export interface SignalReport {
  /** The outer source address. */
  readonly from: Address;
  /** The header's N, L, E and V flags. A field counts only if its flag is set. */
  readonly flags: number;
  /** Of the nonce, or of the two versions together, in bits. */
  readonly width: number;
  readonly nonce: number;
  readonly sourceVersion: number;
  readonly locatorStatus: number;
  /** How many locator-status bits the header has room for. */
  readonly statusBits: number;
}

export function lowBits(value: number, bits: number): number {
  return value & ((1 << bits) - 1);
}

/** Whether a version heard in `bits` bits contradicts a known one. Version 0 says nothing (RFC 9302). */
export function versionDiffers(heard: number, known: number, bits: number): boolean {
  return heard !== 0 && known !== 0 && heard !== lowBits(known, bits);
}

export const RECORD_VERSION_BITS = 12;

// A report between processes:  version:8 | flags:8 | width:8 | status bits:8 | nonce:32
//                              locator status:32 | source version:16 | address
const FORMAT_VERSION = 1;
const Field = {
  flags: 1,
  width: 2,
  statusBits: 3,
  nonce: 4,
  status: 8,
  sourceVersion: 12,
  from: 14,
} as const;

export function encodeSignalReport(report: SignalReport): Uint8Array {
  const header = Buffer.alloc(Field.from);
  header.set([FORMAT_VERSION, report.flags, report.width, report.statusBits]);
  header.writeUInt32BE(report.nonce, Field.nonce);
  header.writeUInt32BE(report.locatorStatus, Field.status);
  header.writeUInt16BE(report.sourceVersion, Field.sourceVersion);
  return Buffer.concat([header, report.from]);
}

/** Undefined if the bytes are no report. */
export function decodeSignalReport(bytes: Uint8Array): SignalReport | undefined {
  const from = Uint8Array.from(bytes.subarray(Field.from));
  if (bytes[0] !== FORMAT_VERSION || (from.length !== 4 && from.length !== 16)) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  return {
    from,
    flags: view.getUint8(Field.flags),
    width: view.getUint8(Field.width),
    nonce: view.getUint32(Field.nonce),
    sourceVersion: view.getUint16(Field.sourceVersion),
    locatorStatus: view.getUint32(Field.status),
    statusBits: view.getUint8(Field.statusBits),
  };
}
