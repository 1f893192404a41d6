// The HMAC of Map-Register, Map-Notify and Map-Notify-Ack (RFC 9301 section 5.6). It is taken over the
// message with its authentication data zeroed, and the shared secret is used as it is.

import { createHmac, timingSafeEqual } from 'node:crypto';
import { FormatError } from '../error.ts';
import { Writer } from './cursor.ts';
import { IDENTITY_LENGTH } from './header.ts';
import {
  AUTHENTICATION_DATA_OFFSET,
  type Received,
  type SignedMessage,
  writeSigned,
} from './map-register.ts';

export const AlgorithmId = { hmacSha1: 1, hmacSha256: 2 } as const;

export interface SigningKey {
  /** Text is taken as UTF-8. */
  readonly secret: string | Uint8Array;
  /** 0 unless given. */
  readonly keyId?: number;
  /** One of `AlgorithmId`; HMAC-SHA-256 unless given. */
  readonly algorithmId?: number;
  /** Bytes of authentication data; the whole digest unless given. */
  readonly length?: number;
  /** Ends the HMAC at the last record, as RFC 9301 does. Older implementations sign an xTR-ID trailer too. */
  readonly skipsTrailer?: boolean;
}

/** The RFC names truncated digests, while deployed routers send whole ones. */
const ALGORITHMS = new Map<number, { hash: string; whole: number; truncated: number }>([
  [AlgorithmId.hmacSha1, { hash: 'sha1', whole: 20, truncated: 12 }],
  [AlgorithmId.hmacSha256, { hash: 'sha256', whole: 32, truncated: 16 }],
]);

function hashFor(algorithmId: number, length: number): string | undefined {
  const algorithm = ALGORITHMS.get(algorithmId);
  return length === algorithm?.whole || length === algorithm?.truncated ? algorithm.hash : undefined;
}

export function isSupportedAuthentication(algorithmId: number, length: number): boolean {
  return hashFor(algorithmId, length) !== undefined;
}

export function encodeSigned(message: SignedMessage, key: SigningKey): Uint8Array {
  const { secret, keyId = 0, algorithmId = AlgorithmId.hmacSha256 } = key;
  const length = key.length ?? ALGORITHMS.get(algorithmId)?.whole ?? 0;
  const hash = hashFor(algorithmId, length);
  if (!hash) throw new FormatError(`algorithm ${algorithmId} cannot sign with ${length} bytes`);

  const writer = new Writer();
  writeSigned(writer, message, { keyId, algorithmId, data: new Uint8Array(length) });
  const bytes = writer.finish();
  const covered = message.identity && key.skipsTrailer ? withoutTrailer(bytes) : bytes;
  bytes.set(digest(hash, secret, covered, length), AUTHENTICATION_DATA_OFFSET);
  return bytes;
}

/**
 * Checks `message` against the `bytes` that it was decoded from. Returns the key that signs an answer in the
 * same manner, or undefined if the message was not signed with `secret`. The caller judges the key ID.
 */
export function verifySigned(
  bytes: Uint8Array,
  message: Received<SignedMessage>,
  secret: string | Uint8Array,
): SigningKey | undefined {
  const { keyId, algorithmId, data } = message.authentication;
  const { length } = data;
  const hash = hashFor(algorithmId, length);
  if (!hash) return undefined;

  const signs = (covered: Uint8Array): boolean =>
    timingSafeEqual(digest(hash, secret, covered, length), data);
  const key = { secret, keyId, algorithmId, length };
  if (signs(bytes)) return key;
  return message.identity && signs(withoutTrailer(bytes)) ? { ...key, skipsTrailer: true } : undefined;
}

function withoutTrailer(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(0, -IDENTITY_LENGTH);
}

function digest(hash: string, secret: string | Uint8Array, covered: Uint8Array, length: number): Uint8Array {
  return createHmac(hash, secret)
    .update(covered.subarray(0, AUTHENTICATION_DATA_OFFSET))
    .update(new Uint8Array(length))
    .update(covered.subarray(AUTHENTICATION_DATA_OFFSET + length))
    .digest()
    .subarray(0, length);
}
