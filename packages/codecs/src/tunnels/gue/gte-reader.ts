// Cuts a GTE stream into messages, and obeys its control messages (section 4).

import { FormatError } from '../../error.ts';
import * as gte from './gte.ts';
import * as gue from './wire.ts';

export interface GteListener {
  /** A data message, less the reader's `template` if it has one. The bytes are lent for the call. */
  message(bytes: Uint8Array, start: number, end: number): void;
  /** A control message, before the reader obeys it. */
  control?(message: Uint8Array): void;
  /** Each run of a message's bytes, as it is read. `offset` is its position in the message. */
  piece?(start: number, end: number, offset: number): void;
  /** Whether a template's cookie or HMAC, or its lack of one, is acceptable. */
  authenticate?(template: Uint8Array): boolean;
}

const FORBIDDEN_IN_TEMPLATE = [
  [gue.Flag.checksum, 'checksum'],
  [gue.Flag.crc, 'alternate checksum'],
  [gue.Flag.fragment, 'fragmentation'],
] as const;

/** Each byte is looked at once and copied at most twice, however the reads are cut. */
export class GteReader {
  lengthSize: number = gte.DEFAULT_LENGTH_SIZE;
  template: Uint8Array | undefined;
  readonly #listener: GteListener;
  readonly #maxLength: number;
  #lengthBytesRead = 0;
  #length = 0;
  #buffer = new Uint8Array(0);
  #buffered = 0;

  constructor(listener: GteListener, maxLength: number = gte.MAX_MESSAGE_LENGTH) {
    this.#listener = listener;
    this.#maxLength = maxLength;
  }

  /** The bytes read of a message that is not yet whole. */
  get unfinished(): number {
    return this.#lengthBytesRead + this.#buffered;
  }

  /** Throws a FormatError when the connection must close. The reader is of no use after that. */
  read(bytes: Uint8Array, start = 0, end = bytes.length): void {
    let at = start;
    while (at < end) {
      if (this.#lengthBytesRead < this.lengthSize) at = this.#readLength(bytes, at, end);
      if (this.#lengthBytesRead === this.lengthSize) at = this.#readBody(bytes, at, end);
    }
  }

  #readLength(bytes: Uint8Array, start: number, end: number): number {
    let at = start;
    for (; at < end && this.#lengthBytesRead < this.lengthSize; at++, this.#lengthBytesRead++) {
      this.#length = this.#length * 256 + (bytes[at] ?? 0);
    }
    if (this.#lengthBytesRead === this.lengthSize && this.#length > this.#maxLength) {
      throw new FormatError(`a GTE message of ${this.#length} bytes is over the limit of ${this.#maxLength}`);
    }
    return at;
  }

  #readBody(bytes: Uint8Array, start: number, end: number): number {
    const length = this.#length;
    const pieceEnd = Math.min(end, start + length - this.#buffered);
    this.#listener.piece?.(start, pieceEnd, this.#buffered);
    if (pieceEnd - start === length) {
      this.#finish(bytes, start, pieceEnd);
    } else {
      this.#keep(bytes.subarray(start, pieceEnd));
      if (this.#buffered === length) this.#finish(this.#buffer, 0, length);
    }
    return pieceEnd;
  }

  /** The buffer grows with what has arrived, not with what a length promises. */
  #keep(piece: Uint8Array): void {
    const needed = this.#buffered + piece.length;
    if (needed > this.#buffer.length) {
      const larger = new Uint8Array(Math.min(this.#maxLength, needed * 2));
      larger.set(this.#buffer.subarray(0, this.#buffered));
      this.#buffer = larger;
    }
    this.#buffer.set(piece, this.#buffered);
    this.#buffered = needed;
  }

  #finish(bytes: Uint8Array, start: number, end: number): void {
    this.#lengthBytesRead = 0;
    this.#length = 0;
    this.#buffered = 0;
    const isControl = !this.template && end > start && (bytes[start] ?? 0) >> 5 === 1;
    if (isControl) this.#obey(Uint8Array.from(bytes.subarray(start, end)));
    else this.#listener.message(bytes, start, end);
  }

  #obey(message: Uint8Array): void {
    this.#listener.control?.(message);
    const body = message.subarray(parseHeader(message, 'control message').length);
    const type = message[gue.Field.protocol];
    if (type === gte.ControlType.lengthSize) this.#setLengthSize(body);
    else if (type === gte.ControlType.template) this.#setTemplate(body);
    else throw new FormatError(`GTE control type ${type} is unknown`);
  }

  #setLengthSize(body: Uint8Array): void {
    const size = body[gte.LENGTH_SIZE_BODY - 1];
    if (size === undefined) throw new FormatError('a GTE length size message ends before its size');
    if (size < 1 || size > 4) throw new FormatError(`a GTE length size must be 1 to 4, not ${size}`);
    this.lengthSize = size;
  }

  #setTemplate(template: Uint8Array): void {
    const layout = parseHeader(template, 'template');
    if (layout.length !== template.length) throw new FormatError('a GTE template has bytes after its header');
    if ((template[0] ?? 0) & gue.CONTROL) throw new FormatError('a GTE template must be for data messages');
    for (const [flag, name] of FORBIDDEN_IN_TEMPLATE) {
      if (layout.flags & flag) throw new FormatError(`a GTE template cannot hold the ${name} option`);
    }
    const hasHmac = (layout.flags & gue.Flag.security) === gue.Security.hmac;
    if (hasHmac && viewOf(template).getUint16(layout.security + gue.HmacField.payloadLength) !== 0) {
      throw new FormatError('the HMAC of a GTE template cannot cover the payload');
    }
    if (this.#listener.authenticate?.(template) === false) {
      throw new FormatError('the security option of a GTE template does not verify');
    }
    this.template = template;
  }
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function parseHeader(bytes: Uint8Array, what: string): gue.Layout {
  const variant = (bytes[0] ?? 0) >> 6;
  if (variant !== 0) throw new FormatError(`a GTE ${what} must be GUE variant 0, not ${variant}`);
  const layout = new gue.Layout();
  const result = layout.parse(viewOf(bytes), 0, bytes.length);
  if (result === 'unknown-flag') throw new FormatError(`a GTE ${what} has an unknown GUE flag`);
  if (result === 'malformed') throw new FormatError(`a GTE ${what} has a malformed GUE header`);
  return layout;
}
