import type { Address } from '@underpass/codecs';

const ROOT = 'underpass';
const PLAIN_TOKEN = /^[A-Za-z0-9-]+$/;

/**
 * Any text as one subject token, which is also a valid KV key. Distinct texts give distinct tokens,
 * and none holds a dot, a wildcard or white space.
 */
export function subjectToken(text: string): string {
  return PLAIN_TOKEN.test(text) ? text : `_${Buffer.from(text, 'utf16le').toString('base64url')}`;
}

/** A subject under the project's root. Each part becomes exactly one token. */
export function subjectOf(...parts: readonly (string | number)[]): string {
  return [ROOT, ...parts.map((part) => subjectToken(String(part)))].join('.');
}

export function controlSubject(address: Address, port: number): string {
  return subjectOf('control', Buffer.from(address).toString('hex'), port);
}
