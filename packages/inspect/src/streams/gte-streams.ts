import { tcp } from '@underpass/codecs/wire';
import type { Outline } from '../outline/outline.ts';
import type { Span } from '../outline/span.ts';
import { GteStream } from './gte-stream.ts';

/** Past either limit, the stream that has been quiet longest is closed. */
const MAX_STREAMS = 4096;
const MAX_HELD_BYTES = 32 << 20;
const PORTS_LENGTH = 4;

/** One direction of a TCP connection. */
export interface Connection {
  /** The source address, then the destination. */
  readonly addresses: Uint8Array;
  readonly addressSum: number;
  readonly sourcePort: number;
  readonly destinationPort: number;
}

export interface GteListener {
  /** A GUE header and its payload, with any template put back. The bytes are lent for the call. */
  message(bytes: Uint8Array, connection: Connection): void;
  /** Some of a stream's bytes gave no message. */
  loss(cause: string): void;
}

/** Follows the GTE streams of a capture, and gives each message once the segment that completes it is read. */
export class GteStreams {
  readonly #listener: GteListener;
  /** In order of last use. */
  readonly #streams = new Map<string, GteStream>();
  #heldLength = 0;

  constructor(listener: GteListener) {
    this.#listener = listener;
  }

  /** Takes the packet last walked. Returns false unless it is a segment of a GTE connection. */
  read(outline: Outline): boolean {
    const data = outline.at(outline.count - 1);
    if (data.kind !== 'gte' || data.within !== 'packet' || !data.isWhole) return false;
    const { view } = outline;
    const segment = outline.at(outline.count - 2);
    const flags = view.getUint8(segment.start + tcp.Field.flags);
    const isSyn = (flags & tcp.Flag.syn) !== 0;
    const sequence = (view.getUint32(segment.start + tcp.Field.sequence) + Number(isSyn)) >>> 0;
    const stream = this.#streamOf(view, segment);

    this.#heldLength -= stream.heldLength;
    if (isSyn) stream.open(sequence);
    const isGte = data.start === data.end || stream.add(sequence, bytesOf(view, data.start, data.end));
    this.#heldLength += stream.heldLength;
    this.#evict();
    return isGte;
  }

  /** Call at the end of the capture. */
  close(): void {
    for (const stream of this.#streams.values()) stream.close();
    this.#streams.clear();
    this.#heldLength = 0;
  }

  #streamOf(view: DataView, segment: Span): GteStream {
    const { source, addressLength } = segment.ip;
    const addresses = bytesOf(view, source, source + 2 * addressLength);
    const key = String.fromCharCode(
      ...addresses,
      ...bytesOf(view, segment.start, segment.start + PORTS_LENGTH),
    );
    const stream =
      this.#streams.get(key) ??
      this.#create({
        addresses: addresses.slice(),
        addressSum: segment.addressSum,
        sourcePort: view.getUint16(segment.start + tcp.Field.sourcePort),
        destinationPort: view.getUint16(segment.start + tcp.Field.destinationPort),
      });
    this.#streams.delete(key);
    this.#streams.set(key, stream);
    return stream;
  }

  #create(connection: Connection): GteStream {
    return new GteStream({
      message: (bytes) => this.#listener.message(bytes, connection),
      loss: (cause) => this.#listener.loss(cause),
    });
  }

  #evict(): void {
    for (const [key, stream] of this.#streams) {
      if (this.#streams.size <= MAX_STREAMS && this.#heldLength <= MAX_HELD_BYTES) return;
      this.#heldLength -= stream.heldLength;
      this.#streams.delete(key);
      stream.close();
    }
  }
}

function bytesOf(view: DataView, start: number, end: number): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset + start, end - start);
}
