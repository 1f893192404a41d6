/** Up to this length, copying word by word is quicker than making a view to copy from. */
const SHORT_COPY = 256;

/** Bytes with the view that reads them. */
export class Chunk {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly #buffer: ArrayBufferLike;
  readonly #offset: number;

  constructor(bytes: Uint8Array) {
    this.#buffer = bytes.buffer;
    this.#offset = bytes.byteOffset;
    this.bytes = bytes;
    this.view = new DataView(this.#buffer, this.#offset, bytes.length);
  }

  /** Like `subarray`, but quicker, and never a Buffer, whose `slice` would not copy. */
  span(start: number, length: number): Uint8Array {
    return new Uint8Array(this.#buffer, this.#offset + start, length);
  }

  /** Copies part of this into `target`. It may write up to seven bytes more. */
  copyTo(target: Chunk, at: number, start: number, length: number): void {
    if (length > SHORT_COPY || start + length + 7 > this.bytes.length) {
      target.bytes.set(this.span(start, length), at);
      return;
    }
    const from = this.view;
    const to = target.view;
    for (let done = 0; done < length; done += 8) {
      const word = from.getFloat64(start + done, true);
      // Of all 64-bit patterns, only a NaN may not survive being a number.
      if (Number.isNaN(word)) to.setBigInt64(at + done, from.getBigInt64(start + done));
      else to.setFloat64(at + done, word, true);
    }
  }
}
