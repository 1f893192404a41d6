// Capture files in and out, as streams.

import type { IncomingMessage } from 'node:http';
import { finished, Readable } from 'node:stream';
import { CaptureError, CaptureReader } from '@underpass/capture';
import { Problem } from '@underpass/service-kit';
import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import { type Api, PCAP_TYPE } from './api.ts';

/** Each holds megabytes, and keeps its file on the disk even if that is deleted. */
const MOST_DOWNLOADS = 32;
const UPLOAD_SILENCE_MS = 300_000;

/** The upload has no schema to validate it, so the description of its body is added by hand. */
export const uploadSchema = {
  description: 'The body is the file, whatever the content type. The answer comes when all of it is read.',
  consumes: [PCAP_TYPE],
  body: z
    .unknown()
    .meta({ type: 'string', format: 'binary', description: 'pcap or pcapng, plain or packed' }),
};

/** Leaves the connection open when the reader gives up, so that the refusal can still be sent. */
async function* chunksOf(upload: IncomingMessage): AsyncGenerator<Uint8Array> {
  let waiting = true;
  const watchdog = setTimeout(
    () => (waiting ? upload.destroy() : watchdog.refresh()),
    UPLOAD_SILENCE_MS,
  ).unref();
  try {
    for await (const chunk of upload.iterator({ destroyOnReturn: false })) {
      waiting = false;
      yield chunk;
      waiting = true;
      watchdog.refresh();
    }
  } catch {
    throw new Problem(400, 'the upload was cut off', { field: 'body' });
  } finally {
    clearTimeout(watchdog);
  }
}

/** In a scope of their own, so that no other route takes a body unread. */
export async function addUploadRoutes(api: Api, add: (scope: Api) => void): Promise<void> {
  await api.register(async (scope) => {
    scope.addContentTypeParser(PCAP_TYPE, (_request, _body, done) => done(null));
    scope.addHook('onRequest', async ({ raw }) => {
      raw.headers['content-type'] = PCAP_TYPE;
    });
    add(scope.withTypeProvider());
  });
}

export async function withUpload<Result>(
  upload: IncomingMessage,
  read: (reader: CaptureReader) => Promise<Result>,
): Promise<Result> {
  try {
    return await read(new CaptureReader(chunksOf(upload)));
  } catch (error) {
    upload.resume();
    throw error instanceof CaptureError
      ? new Problem(400, `body: ${error.message}`, { field: 'body' })
      : error;
  }
}

const CAPTURE_ENDINGS = /(\.(pcap(ng)?|cap|dmp|gz|zst|lz4))+$/i;
const LONGEST_STEM = 100;

/** Names a file after the capture that it was made from: "eth0.pcap.gz" may give "eth0-fixed.pcapng". */
export function derivedName(source: string | undefined, ending: string): string {
  const safe = (source ?? '').replace(CAPTURE_ENDINGS, '').replace(/[^\p{L}\p{N}._-]+/gu, '_');
  const stem = [...safe.replace(/^[._]+|_+$/g, '')].slice(0, LONGEST_STEM).join('');
  return stem === '' ? ending : `${stem}-${ending}`;
}

/** A header holds only ASCII, so other names also go in the encoded form of RFC 6266. */
function attachment(name: string): string {
  const ascii = name.replace(/[^\w.-]/g, '_');
  const encoded = ascii === name ? '' : `; filename*=UTF-8''${encodeURIComponent(name)}`;
  return `attachment; filename="${ascii}"${encoded}`;
}

export class Downloads {
  #running = 0;

  send(reply: FastifyReply, name: string, chunks: AsyncIterable<Uint8Array>): FastifyReply {
    if (this.#running >= MOST_DOWNLOADS)
      throw new Problem(
        429,
        `${MOST_DOWNLOADS} downloads are running, which is the limit; wait for one to end`,
      );
    this.#running++;
    finished(reply.raw, () => this.#running--);
    return reply
      .type(PCAP_TYPE)
      .header('content-disposition', attachment(name))
      .send(Readable.from(chunks, { objectMode: false }));
  }
}
