import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { Site } from '@underpass/topology';

export interface TlsCredentials {
  readonly cert: Buffer;
  readonly key: Buffer;
  readonly ca: Buffer;
}

/** `folder` is the topology file's. */
export function readTlsCredentials({ name, tls }: Site, folder: string): TlsCredentials | undefined {
  if (!tls) return undefined;
  const read = (file: string): Buffer => readFileSync(resolve(folder, file));
  const credentials = { cert: read(tls.certFile), key: read(tls.keyFile), ca: read(tls.caFile) };
  try {
    createSecureContext(credentials);
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : cause;
    throw new Error(`the tls files of site ${name} are not a PEM certificate and its key: ${reason}`, {
      cause,
    });
  }
  return credentials;
}
