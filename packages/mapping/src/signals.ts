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
