import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip } from 'node:zlib';
import { CaptureError } from './error.ts';

/** Real captures shrink less than this even when their payloads are zeros. Deflate can reach 1032. */
const MAX_EXPANSION = 500;
/** Output up to this size is harmless whatever it expanded from. */
const FREE_OUTPUT = 64 << 20;
const OUTPUT_CHUNK_SIZE = 1 << 17;
const MAGIC = [0x1f, 0x8b];

export type ByteSource = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** The chunks of `source`, unpacked if they start as gzip does. */
export async function* unpacked(source: ByteSource): AsyncGenerator<Uint8Array> {
  const chunks = (async function* (): AsyncGenerator<Uint8Array> {
    yield* source;
  })();
  try {
    let head: Uint8Array = new Uint8Array(0);
    while (head.length < MAGIC.length) {
      const next = await chunks.next();
      if (next.done) break;
      const isEnough = head.length === 0 && next.value.length >= MAGIC.length;
      head = isEnough ? next.value : Buffer.concat([head, next.value]);
    }
    const whole = prepended(head, chunks);
    yield* MAGIC.every((byte, index) => head[index] === byte) ? gunzipped(whole) : whole;
  } finally {
    // Not awaited: the unpacker reads ahead, and may be waiting on a source that has gone quiet.
    chunks.return(undefined).catch(() => {});
  }
}

async function* prepended(head: Uint8Array, rest: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield head;
  yield* rest;
}

async function* gunzipped(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  // With a sync flush, a file that was cut short gives up all that it holds instead of failing.
  const gunzip = createGunzip({ chunkSize: OUTPUT_CHUNK_SIZE, finishFlush: constants.Z_SYNC_FLUSH });
  // An error in the source reaches the loop below, through the stream that `pipeline` destroys with it.
  pipeline(Readable.from(copies(source), { highWaterMark: 1 }), gunzip, () => {});
  let output = 0;
  try {
    for await (const chunk of gunzip as AsyncIterable<Buffer>) {
      output += chunk.length;
      if (output > FREE_OUTPUT && output > gunzip.bytesWritten * MAX_EXPANSION) {
        throw new CaptureError(`the gzip data expands past the limit of ${MAX_EXPANSION} times its size`);
      }
      yield chunk;
    }
  } catch (error) {
    if (!isZlibError(error)) throw error;
    throw new CaptureError(`the gzip data is damaged: ${error.message}`, { cause: error });
  }
}

/** The unpacker reads ahead, so it cannot rely on a chunk staying as it is. */
async function* copies(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  for await (const chunk of source) yield Buffer.from(chunk);
}

function isZlibError(error: unknown): error is Error {
  return error instanceof Error && 'code' in error && String(error.code).startsWith('Z_');
}
