// LZ4 frames (LZ4 Frame Format Description 1.6). Numbers are little-endian. The library decodes the blocks.
//
//   frame   magic:32 | flags:8 | 0:1 block size:3 0:4 | content size:0-64 | dictionary:0-32 | check:8 | blocks |
//           0:32 | checksum:0-32
//   flags   version:2 | independent blocks:1 | block checksums:1 | content size:1 | checksum:1 | 0:1 | dictionary:1
//   block   stored:1 size:31 | content | checksum:0-32
//   legacy  magic:32 | (size:32 | content)*

import { decompressBlock } from 'lz4js';
import { CaptureError } from '../error.ts';
import { damaged, type Expansion, type Input } from './input.ts';
import { hashes } from './xxhash.ts';

const MAGIC_LENGTH = 4;
const VERSION = 1;
const HAS_BLOCK_CHECKSUMS = 0x10;
const HAS_CONTENT_SIZE = 0x08;
const HAS_CHECKSUM = 0x04;
const HAS_DICTIONARY = 0x01;
const STORED = 0x80000000;
/** How far back a block may refer, into those before it. */
const HISTORY = 1 << 16;
const LEGACY_BLOCK = 8 << 20;
/** A legacy block is compressed even where that makes it longer. */
const LEGACY_MAX_SIZE = LEGACY_BLOCK + LEGACY_BLOCK / 128;

export async function* lz4Frame(input: Input, expansion: Expansion): AsyncGenerator<Uint8Array> {
  const { flags, maxBlock } = await readHeader(input);
  const decoder = new BlockDecoder(maxBlock);
  const hash = hashes.create32();
  for (let word = await input.takeWord(); word !== 0; word = await input.takeWord()) {
    const size = word % STORED;
    if (size > maxBlock) throw damaged('lz4', `a block claims ${size} bytes`);
    const content = await input.take(size);
    if (flags & HAS_BLOCK_CHECKSUMS && (await input.takeWord()) !== hashes.h32Raw(content) >>> 0) {
      throw damaged('lz4', "a block's checksum is wrong");
    }
    const bytes = word >= STORED ? decoder.remember(content) : decoder.decode(content);
    expansion.add('lz4', bytes.length, input.position);
    if (flags & HAS_CHECKSUM) hash.update(bytes);
    yield bytes;
  }
  if (flags & HAS_CHECKSUM && (await input.takeWord()) !== hash.digest() >>> 0) {
    throw damaged('lz4', 'its checksum is wrong');
  }
}

/** What `lz4 -l` writes. It ends with the file, or at a number too large for a size: the next frame's magic. */
export async function* legacyLz4Frame(input: Input, expansion: Expansion): AsyncGenerator<Uint8Array> {
  await input.skip(MAGIC_LENGTH);
  const decoder = new BlockDecoder(LEGACY_BLOCK);
  while (((await input.peekWord()) ?? Number.POSITIVE_INFINITY) <= LEGACY_MAX_SIZE) {
    const bytes = decoder.decode(await input.take(await input.takeWord()));
    expansion.add('lz4', bytes.length, input.position);
    yield bytes;
  }
}

async function readHeader(input: Input): Promise<{ flags: number; maxBlock: number }> {
  await input.skip(MAGIC_LENGTH);
  const start = await input.take(2);
  const [flags = 0, sizes = 0] = start;
  if (flags >> 6 !== VERSION) throw new CaptureError(`lz4 version ${flags >> 6} is not supported`);
  if (flags & HAS_DICTIONARY) throw new CaptureError('the lz4 data needs a dictionary; unpack it first');
  const descriptor = Buffer.concat([start, await input.take(flags & HAS_CONTENT_SIZE ? 8 : 0)]);
  const [check] = await input.take(1);
  if (check !== ((hashes.h32Raw(descriptor) >> 8) & 0xff)) {
    throw damaged('lz4', "its header's checksum is wrong");
  }
  return { flags, maxBlock: 1 << (8 + 2 * ((sizes >> 4) & 7)) };
}

/** Decodes each block behind the end of the output so far. */
class BlockDecoder {
  readonly #window: Uint8Array;
  #end = 0;

  constructor(maxBlock: number) {
    this.#window = new Uint8Array(HISTORY + maxBlock);
  }

  decode(content: Uint8Array): Uint8Array {
    const start = this.#slide();
    this.#end = decompressBlock(content, this.#window, 0, content.length, start);
    if (this.#end - start > this.#window.length - HISTORY) throw damaged('lz4', 'a block is too long');
    return this.#window.slice(start, this.#end);
  }

  remember(bytes: Uint8Array): Uint8Array {
    const start = this.#slide();
    this.#window.set(bytes, start);
    this.#end = start + bytes.length;
    return bytes;
  }

  #slide(): number {
    if (this.#end <= HISTORY) return this.#end;
    this.#window.copyWithin(0, this.#end - HISTORY, this.#end);
    return HISTORY;
  }
}
