import { FormatError } from '@underpass/codecs';
import { GteReader, gte, gue } from '@underpass/codecs/wire';

/** Past this many segments that wait behind a gap, the gap is taken to be missing from the capture. */
const MAX_WAITING_SEGMENTS = 1024;

export interface StreamListener {
  /** A GUE header and its payload, with any template put back. The bytes are lent for the call. */
  message(bytes: Uint8Array): void;
  /** Some of the stream's bytes gave no message. */
  loss(cause: string): void;
}

interface Segment {
  readonly sequence: number;
  readonly bytes: Uint8Array;
}

/** One direction of a TCP connection as an observer sees it: segments may repeat, overtake or go missing. */
export class GteStream {
  readonly #listener: StreamListener;
  /** Undefined until a segment that starts with a message has been seen, and again after a loss. */
  #reader: GteReader | undefined;
  #next = 0;
  /** In order of sequence. */
  #waiting: Segment[] = [];
  #waitingLength = 0;

  constructor(listener: StreamListener) {
    this.#listener = listener;
  }

  get heldLength(): number {
    return this.#waitingLength + (this.#reader?.unfinished ?? 0);
  }

  /** A SYN tells where the first message starts, so that even a first segment of one byte can be followed. */
  open(sequence: number): void {
    this.close();
    this.#begin(sequence);
  }

  /** Returns false if the bytes cannot be read as GTE. */
  add(sequence: number, bytes: Uint8Array): boolean {
    if (!this.#reader) {
      if (!startsMessage(bytes)) return false;
      this.#begin(sequence);
    }
    if (distance(this.#next, sequence) > 0) {
      this.#wait({ sequence, bytes: bytes.slice() });
      return true;
    }
    const isRead = this.#read({ sequence, bytes });
    this.#readWaiting();
    return isRead;
  }

  /** Reads what can be read of the segments that wait, and reports the rest. */
  close(): void {
    while (this.#waiting.length > 0) this.#skipGap();
    if (this.#reader?.unfinished) this.#listener.loss('the stream ends inside a message');
    this.#reader = undefined;
  }

  #begin(sequence: number): void {
    const reader: GteReader = new GteReader({
      message: (bytes, start, end) => {
        const body = bytes.subarray(start, end);
        this.#listener.message(reader.template ? Buffer.concat([reader.template, body]) : body);
      },
    });
    this.#reader = reader;
    this.#next = sequence;
  }

  #read({ sequence, bytes }: Segment): boolean {
    const repeated = distance(sequence, this.#next);
    if (repeated >= bytes.length) return true;
    this.#next = (sequence + bytes.length) >>> 0;
    try {
      this.#reader?.read(bytes, repeated);
      return true;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.#listener.loss('the stream has a bad length or control message, or is not GTE');
      this.#reader = undefined;
      return false;
    }
  }

  #wait(segment: Segment): void {
    const before = this.#waiting.findLastIndex(({ sequence }) => distance(sequence, segment.sequence) >= 0);
    this.#waiting.splice(before + 1, 0, segment);
    this.#waitingLength += segment.bytes.length;
    if (this.#waiting.length > MAX_WAITING_SEGMENTS) this.#skipGap();
  }

  #readWaiting(): void {
    for (let [first] = this.#waiting; first; [first] = this.#waiting) {
      if (this.#reader && distance(this.#next, first.sequence) > 0) return;
      this.#waiting.shift();
      this.#waitingLength -= first.bytes.length;
      if (!this.#reader && startsMessage(first.bytes)) this.#begin(first.sequence);
      if (this.#reader) this.#read(first);
    }
  }

  #skipGap(): void {
    this.#listener.loss('a segment is missing');
    this.#reader = undefined;
    this.#readWaiting();
  }
}

/** How far `to` is ahead of `from`, in sequence space, which wraps. */
function distance(from: number, to: number): number {
  return (to - from) | 0;
}

/** Whether these could be a four-byte length and the start of a GUE header. */
function startsMessage(bytes: Uint8Array): boolean {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (bytes.length <= gte.DEFAULT_LENGTH_SIZE) return bytes[0] === 0;
  const length = view.getUint32(0);
  const isPossible = length >= gue.HEADER_LENGTH && length <= gte.MAX_MESSAGE_LENGTH;
  return isPossible && gue.variant(view, gte.DEFAULT_LENGTH_SIZE) <= 1;
}
