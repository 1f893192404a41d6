import { CaptureError } from '../error.ts';

/** Real captures shrink less than this even when their payloads are zeros. Deflate can reach 1032. */
const MAX_EXPANSION = 500;
/** Output up to this size is harmless whatever it expanded from. */
const FREE_OUTPUT = 64 << 20;

export type ByteSource = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** The source ended where more bytes were due. */
export class CutShort extends Error {}

/** A stream of chunks, read by the byte. It keeps no view of a chunk once it has asked for the next. */
export class Input {
  /** How many bytes have been read. */
  position = 0;
  readonly #chunks: AsyncGenerator<Uint8Array>;
  #ahead: Uint8Array = new Uint8Array(0);

  constructor(source: ByteSource) {
    this.#chunks = (async function* (): AsyncGenerator<Uint8Array> {
      yield* source;
    })();
  }

  /** The next four bytes as a little-endian number, without reading them. Undefined if fewer are left. */
  async peekWord(): Promise<number | undefined> {
    while (this.#ahead.length < 4) {
      this.#ahead = Uint8Array.from(this.#ahead);
      const next = await this.#chunks.next();
      if (next.done) return undefined;
      this.#ahead = this.#ahead.length === 0 ? next.value : Buffer.concat([this.#ahead, next.value]);
    }
    return littleEndian(this.#ahead.subarray(0, 4));
  }

  async hasEnded(): Promise<boolean> {
    return (await this.peekWord()) === undefined && this.#ahead.length === 0;
  }

  /** A copy of the next `length` bytes. */
  async take(length: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(length);
    for (let at = 0; at < length; ) {
      const part = await this.#part(length - at);
      bytes.set(part, at);
      at += part.length;
    }
    return bytes;
  }

  async takeWord(): Promise<number> {
    return littleEndian(await this.take(4));
  }

  async skip(length: number): Promise<void> {
    for (let left = length; left > 0; ) left -= (await this.#part(left)).length;
  }

  /** All that is left, in the source's own chunks. */
  async *rest(): AsyncGenerator<Uint8Array> {
    yield this.#ahead;
    yield* this.#chunks;
  }

  close(): void {
    // Not awaited: an unpacker that reads ahead may be waiting on a source that has gone quiet.
    this.#chunks.return(undefined).catch(() => {});
  }

  async #part(most: number): Promise<Uint8Array> {
    while (this.#ahead.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) throw new CutShort();
      this.#ahead = next.value;
    }
    const part = this.#ahead.subarray(0, most);
    this.#ahead = this.#ahead.subarray(part.length);
    this.position += part.length;
    return part;
  }
}

/** Holds a file's output to the limit that all compressions share. */
export class Expansion {
  #output = 0;

  add(compression: string, length: number, inputSoFar: number): void {
    this.#output += length;
    if (this.#output > FREE_OUTPUT && this.#output > inputSoFar * MAX_EXPANSION) {
      throw new CaptureError(
        `the ${compression} data expands past the limit of ${MAX_EXPANSION} times its size`,
      );
    }
  }
}

export function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 0x100 + byte, 0);
}

export function damaged(compression: string, reason: string, cause?: unknown): CaptureError {
  return new CaptureError(`the ${compression} data is damaged: ${reason}`, { cause });
}
