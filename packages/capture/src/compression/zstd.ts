// A Zstandard frame (RFC 8878, section 3.1.1). Numbers are little-endian.
//
//   frame       magic:32 | descriptor:8 | window:0-8 | dictionary:0-32 | content size:0-64 | blocks | checksum:0-32
//   descriptor  content size flag:2 | single segment:1 | 0:2 | checksum:1 | dictionary flag:2
//   block       size:21 type:2 last:1 | content
//
// The library decodes the blocks. Handing it one at a time bounds what it holds and what it gives back.

import { Decompress } from 'fzstd';
import { CaptureError } from '../error.ts';
import { damaged, type Expansion, type Input, littleEndian } from './input.ts';
import { hashes } from './xxhash.ts';

/** The most that the `zstd` program itself reads without being told to. */
const MAX_WINDOW = 128 << 20;
/** The library decodes a reference wrongly, and says nothing, if it reaches back further than this. */
const MAX_REACH = 32 << 20;
const MAX_BLOCK = 128 << 10;
const SINGLE_SEGMENT = 0x20;
const HAS_CHECKSUM = 0x04;
const DICTIONARY_LENGTHS = [0, 1, 2, 4];
const BLOCK_HEADER_LENGTH = 3;
const BLOCK_TYPE_REPEAT = 1;
/** The library slides its whole window for each block, so a tiny block counts as this share of the window. */
const WINDOW_SHARE = 1 / 1024;

export async function* zstdFrame(input: Input, expansion: Expansion): AsyncGenerator<Uint8Array> {
  const { header, window, size: contentSize, hasChecksum } = await readHeader(input);
  // A large window does no harm while the frame is too short for a reference to reach that far.
  const checkReach = (length: number): void => {
    if (Math.min(window, length) > MAX_REACH) throw tooWide(window, MAX_REACH);
  };
  checkReach(contentSize);
  let produced = 0;
  const hash = hashes.create64();
  const output: Uint8Array[] = [];
  const decoder = new Decompress((bytes) => output.push(bytes));
  const push = (bytes: Uint8Array, isFinal = false): void => {
    try {
      decoder.push(bytes, isFinal);
    } catch (error) {
      throw damaged('zstd', (error as Error).message, error);
    }
  };

  push(header);
  for (let isLast = false; !isLast; ) {
    const blockHeader = await input.take(BLOCK_HEADER_LENGTH);
    const fields = littleEndian(blockHeader);
    const size = fields >> 3;
    if (size > MAX_BLOCK) throw damaged('zstd', `a block claims ${size} bytes`);
    isLast = (fields & 1) === 1;
    push(blockHeader);
    push(await input.take(((fields >> 1) & 3) === BLOCK_TYPE_REPEAT ? 1 : size), isLast);
    for (const bytes of output.splice(0)) {
      produced += bytes.length;
      checkReach(produced);
      expansion.add('zstd', Math.max(bytes.length, window * WINDOW_SHARE), input.position);
      if (hasChecksum) hash.update(bytes);
      yield bytes;
    }
  }
  if (hasChecksum && (await input.takeWord()) !== Number(hash.digest() & 0xffffffffn)) {
    throw damaged('zstd', 'its checksum is wrong');
  }
}

async function readHeader(
  input: Input,
): Promise<{ header: Uint8Array; window: number; size: number; hasChecksum: boolean }> {
  const start = await input.take(5);
  const descriptor = start[4] ?? 0;
  const isSingleSegment = (descriptor & SINGLE_SEGMENT) !== 0;
  const windowField = await input.take(isSingleSegment ? 0 : 1);
  const dictionary = await input.take(DICTIONARY_LENGTHS[descriptor & 3] ?? 0);
  const contentSize = await input.take(descriptor >> 6 ? 1 << (descriptor >> 6) : Number(isSingleSegment));
  if (littleEndian(dictionary) !== 0)
    throw new CaptureError('the zstd data needs a dictionary; unpack it first');

  const code = littleEndian(windowField);
  const window = isSingleSegment ? littleEndian(contentSize) : 2 ** (10 + (code >> 3)) * (1 + (code & 7) / 8);
  if (window > MAX_WINDOW) throw tooWide(window, MAX_WINDOW);
  // The library would only skip the checksum, so it is told that there is none.
  start[4] = descriptor & ~HAS_CHECKSUM;
  const header = Buffer.concat([start, windowField, dictionary, contentSize]);
  return { header, window, size: littleEndian(contentSize), hasChecksum: (descriptor & HAS_CHECKSUM) !== 0 };
}

function tooWide(window: number, limit: number): CaptureError {
  return new CaptureError(
    `a zstd window of ${window} bytes is over the limit of ${limit}; unpack it with \`zstd -d --long=31\`, or pipe in the output of \`zstd -dc --long=31\``,
  );
}
