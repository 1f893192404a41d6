import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip } from 'node:zlib';
import { damaged, Expansion } from './input.ts';

const OUTPUT_CHUNK_SIZE = 1 << 17;

export async function* gunzipped(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  // With a sync flush, a file that was cut short gives up all that it holds instead of failing.
  const gunzip = createGunzip({ chunkSize: OUTPUT_CHUNK_SIZE, finishFlush: constants.Z_SYNC_FLUSH });
  // An error in the source reaches the loop below, through the stream that `pipeline` destroys with it.
  pipeline(Readable.from(copies(source), { highWaterMark: 1 }), gunzip, () => {});
  const expansion = new Expansion();
  try {
    for await (const chunk of gunzip as AsyncIterable<Buffer>) {
      expansion.add('gzip', chunk.length, gunzip.bytesWritten);
      yield chunk;
    }
  } catch (error) {
    throw isZlibError(error) ? damaged('gzip', error.message, error) : error;
  }
}

/** The unpacker reads ahead, so it cannot rely on a chunk staying as it is. */
async function* copies(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  for await (const chunk of source) yield Buffer.from(chunk);
}

function isZlibError(error: unknown): error is Error {
  return error instanceof Error && 'code' in error && String(error.code).startsWith('Z_');
}
