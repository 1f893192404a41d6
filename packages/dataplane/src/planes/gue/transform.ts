// GUE's payload transforms.

import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';

/** Both functions work in place. `body` is the payload with `prefix` bytes before it and `suffix` after. */
export interface PayloadTransform {
  readonly type: number;
  readonly prefix: number;
  readonly suffix: number;
  apply(key: Uint8Array, header: Uint8Array, body: Uint8Array): void;
  /** Returns false, and leaves `body` alone, if it or the header is not authentic. */
  reverse(key: Uint8Array, header: Uint8Array, body: Uint8Array): boolean;
}

const NONCE_LENGTH = 12;
const TAG_LENGTH = 16;

/** Senders share a key and keep no state, so each counts up from a random 96-bit nonce of its own. */
const nonce = randomBytes(NONCE_LENGTH);

/** `nonce:96 | ciphertext | tag:128`, with the GUE header as associated data. The type is a private one. */
export const AES_GCM: PayloadTransform = {
  type: 0x80,
  prefix: NONCE_LENGTH,
  suffix: TAG_LENGTH,

  apply(key, header, body) {
    advanceNonce();
    const text = body.subarray(NONCE_LENGTH, -TAG_LENGTH);
    const cipher = createCipheriv(algorithm(key), key, nonce).setAAD(header);
    body.set(nonce);
    text.set(cipher.update(text));
    cipher.final();
    body.set(cipher.getAuthTag(), body.length - TAG_LENGTH);
  },

  reverse(key, header, body) {
    const text = body.subarray(NONCE_LENGTH, -TAG_LENGTH);
    const decipher = createDecipheriv(algorithm(key), key, body.subarray(0, NONCE_LENGTH));
    const plain = decipher.setAAD(header).setAuthTag(body.subarray(-TAG_LENGTH)).update(text);
    try {
      decipher.final();
    } catch {
      return false;
    }
    text.set(plain);
    return true;
  },
};

const TRANSFORMS: readonly PayloadTransform[] = [AES_GCM];

export function transformOfType(type: number): PayloadTransform | undefined {
  return TRANSFORMS.find((transform) => transform.type === type);
}

function algorithm(key: Uint8Array): 'aes-128-gcm' | 'aes-256-gcm' {
  return key.length === 16 ? 'aes-128-gcm' : 'aes-256-gcm';
}

function advanceNonce(): void {
  for (let index = NONCE_LENGTH - 1; index >= 0; index--) {
    nonce[index] = (nonce[index] ?? 0) + 1;
    if (nonce[index] !== 0) return;
  }
}
