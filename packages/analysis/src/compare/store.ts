import { MAX_RECORD_LENGTH } from '@underpass/capture';

/** The newest bytes stay in memory, so a small capture needs no scratch. */
const TAIL_LENGTH = 8 << 20;
const FIRST_LENGTH = 1 << 16;
/** Room to read a field that the snap length cut from the last packet. */
const SLACK = 128;
const WINDOWS = 8;
const READ_AHEAD = 1 << 17;
const READ_BEHIND = 1 << 13;
/** A reassembled datagram adds at most 64 kB to a record. */
const WINDOW_LENGTH = MAX_RECORD_LENGTH + (1 << 16) + READ_BEHIND;

/** A part of the scratch, held in memory at `base`. */
interface Window {
  readonly base: number;
  start: number;
  end: number;
}

/** Somewhere for bytes to wait, such as a temporary file. */
export interface Scratch {
  append(bytes: Uint8Array): void;
  /** Fills `into` from `position` on, and returns how many bytes there were. */
  read(into: Uint8Array, position: number): number;
  close(): void;
}

/** Keeps a capture's bytes for a second look, in bounded memory. */
export class PacketStore {
  /** Both are replaced once, when the first few packets have outgrown them. */
  bytes: Buffer = Buffer.alloc(FIRST_LENGTH);
  view: DataView = new DataView(this.bytes.buffer);
  readonly #scratch: Scratch;
  /** The most recently used comes first. */
  readonly #windows: Window[] = Array.from({ length: WINDOWS }, (_, index) => ({
    base: TAIL_LENGTH + index * WINDOW_LENGTH,
    start: 0,
    end: 0,
  }));

  #written = 0;
  #tail = 0;

  constructor(scratch: Scratch) {
    this.#scratch = scratch;
  }

  /** Returns the place of the copy. */
  append(bytes: Uint8Array): number {
    if (this.#tail + bytes.length + SLACK > this.bytes.length) this.#grow();
    if (this.#tail + bytes.length > TAIL_LENGTH) this.#flush();
    this.bytes.set(bytes, this.#tail);
    this.#tail += bytes.length;
    return this.#written + this.#tail - bytes.length;
  }

  /** Where in `bytes` the copy at `place` is, until the next `append` or several more calls. */
  locate(place: number, length: number): number {
    if (place >= this.#written) return place - this.#written;
    const windows = this.#windows;
    let window = windows[0] as Window;
    if (place < window.start || place + length > window.end) {
      const index = windows.findIndex(({ start, end }) => start <= place && place + length <= end);
      window = windows.splice(index, 1)[0] as Window;
      windows.unshift(window);
      if (index < 0) this.#load(window, place, length);
    }
    return window.base + place - window.start;
  }

  #grow(): void {
    const larger = Buffer.alloc(TAIL_LENGTH + WINDOWS * WINDOW_LENGTH);
    larger.set(this.bytes);
    this.bytes = larger;
    this.view = new DataView(larger.buffer);
  }

  #load(window: Window, place: number, length: number): void {
    // Only a reader that goes on from where it was is worth reading ahead for.
    const isInOrder = this.#windows.some(({ start, end }) => place >= start && place < end + READ_BEHIND);
    window.start = Math.max(0, place - READ_BEHIND);
    const wanted = place - window.start + Math.max(length, isInOrder ? READ_AHEAD : READ_BEHIND);
    const room = this.bytes.subarray(window.base, window.base + wanted);
    window.end = window.start + this.#scratch.read(room, window.start);
  }

  #flush(): void {
    this.#scratch.append(this.bytes.subarray(0, this.#tail));
    this.#written += this.#tail;
    this.#tail = 0;
  }

  close(): void {
    this.#scratch.close();
  }
}
