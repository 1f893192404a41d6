import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { Site } from '@underpass/topology';

export interface TlsCredentials {
  readonly cert: Buffer;
  readonly key: Buffer;
  readonly ca: Buffer;
}

/** `folder` is the topology file's. */
export async function readTlsCredentials(
  { name, tls }: Site,
  folder: string,
): Promise<TlsCredentials | undefined> {
  if (!tls) return undefined;
  const read = (file: string): Promise<Buffer> => readFile(resolve(folder, file));
  const credentials = {
    cert: await read(tls.certFile),
    key: await read(tls.keyFile),
    ca: await read(tls.caFile),
  };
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
