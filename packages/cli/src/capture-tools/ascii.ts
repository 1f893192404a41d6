// Text written straight into bytes, for output of millions of lines.

const WORD = Float64Array.BYTES_PER_ELEMENT;
const ZERO = 0x30;

/** ASCII that is copied eight bytes at a time. No such bytes make a NaN, which a copy might change. */
export class Text {
  readonly length: number;
  readonly words: Float64Array;

  constructor(text: string) {
    const bytes = new Uint8Array(Math.ceil(text.length / WORD) * WORD);
    this.length = new TextEncoder().encodeInto(text, bytes).written;
    const view = new DataView(bytes.buffer);
    this.words = Float64Array.from({ length: bytes.length / WORD }, (_, at) =>
      view.getFloat64(at * WORD, true),
    );
  }

  /** It may write up to seven bytes past the end, which it returns. */
  write(view: DataView, at: number): number {
    const { words } = this;
    for (let index = 0; index < words.length; index++)
      view.setFloat64(at + index * WORD, words[index] ?? 0, true);
    return at + this.length;
  }
}

const NULL = new Text('null');

/** Of up to 32 bits. Returns its end. */
export function writeNumber(view: DataView, start: number, value: number | null): number {
  if (value === null) return NULL.write(view, start);
  let end = start + 1;
  for (let power = 10; power <= value; power *= 10) end++;
  let rest = value >>> 0;
  for (let at = end - 1; at >= start; at--) {
    const tens = (rest / 10) >>> 0;
    view.setUint8(at, ZERO + rest - 10 * tens);
    rest = tens;
  }
  return end;
}
