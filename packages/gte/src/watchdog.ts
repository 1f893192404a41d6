import type { Socket } from 'node:net';

/** 0 turns either off. */
export interface Timeouts {
  /** Closes a connection on which nothing has moved for so long. 5 minutes if not given. */
  readonly idleMs?: number;
  /** Closes one whose peer takes so long to finish a message, or to read one write. 30 s if not given. */
  readonly stallMs?: number;
}

/** Destroys a socket, with an error that says why, when its peer is idle or too slow. */
export class Watchdog {
  readonly #socket: Socket;
  readonly #stallMs: number;
  #reading: NodeJS.Timeout | undefined;
  #writing: NodeJS.Timeout | undefined;

  constructor(socket: Socket, { idleMs = 300_000, stallMs = 30_000 }: Timeouts = {}) {
    this.#socket = socket;
    this.#stallMs = stallMs;
    socket.setTimeout(idleMs, () => socket.destroy(new Error(`the connection was idle for ${idleMs} ms`)));
    socket.on('drain', () => this.#stopWriting());
    // While this end has paused, the peer is not to blame.
    socket.on('pause', () => this.#stopReading());
    socket.once('close', () => {
      this.#stopReading();
      this.#stopWriting();
    });
  }

  /** Call after reading `length` bytes, with how much of a message is now unfinished. */
  read(length: number, unfinished: number): void {
    const isSameMessage = unfinished > length;
    if (!isSameMessage) this.#stopReading();
    if (unfinished > 0 && !this.#socket.isPaused()) {
      this.#reading ??= this.#afterStall(() => this.#giveUp('to finish a message'));
    }
  }

  /** Call after writing. */
  wrote(): void {
    if (this.#socket.writableNeedDrain) this.#writing ??= this.#watchWriting();
  }

  /** A sender that is faster than its peer never drains, so the peer is judged by its progress. */
  #watchWriting(): NodeJS.Timeout | undefined {
    const taken = (): number => this.#socket.bytesWritten - this.#socket.writableLength;
    const before = taken();
    return this.#afterStall(() => {
      if (taken() > before) this.#writing = this.#watchWriting();
      else this.#giveUp('to read');
    });
  }

  #afterStall(action: () => void): NodeJS.Timeout | undefined {
    return this.#stallMs === 0 ? undefined : setTimeout(action, this.#stallMs).unref();
  }

  #giveUp(what: string): void {
    this.#socket.destroy(new Error(`the peer took over ${this.#stallMs} ms ${what}`));
  }

  #stopReading(): void {
    clearTimeout(this.#reading);
    this.#reading = undefined;
  }

  #stopWriting(): void {
    clearTimeout(this.#writing);
    this.#writing = undefined;
  }
}
