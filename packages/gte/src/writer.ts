import type { Socket } from 'node:net';
import type { Watchdog } from './watchdog.ts';

const MOST_QUEUED_BYTES = 4 * 1024 * 1024;
/** Urgent messages may fill this much more, so that a full queue does not look like a dead peer. */
const URGENT_BYTES = 128 * 1024;
/** The socket is handed this much at a time, which bounds what an urgent message has to wait behind. */
const BYTES_A_WRITE = 512 * 1024;

export interface WriterOptions {
  /** Messages are refused while this much waits. 4 MiB if not given. */
  readonly maxQueuedBytes?: number | undefined;
  /** Called for each write to the socket. */
  readonly onWrite?: () => void;
  /** Called when everything has been written, if `needsDrain` was set. */
  readonly onDrain?: () => void;
}

export interface MessageOptions {
  /** It overtakes the queue. Only a stream whose messages do not depend on each other can allow that. */
  readonly isUrgent?: boolean;
  /** Called if the message was accepted, and then could not be written. */
  readonly onLost?: () => void;
}

interface Message {
  readonly bytes: Uint8Array;
  readonly onLost: (() => void) | undefined;
}

/**
 * Queues whole GTE messages for a socket, up to a limit. What is queued in one turn of the event loop shares a
 * system call. The queue outlives the socket, so a client can fill it while it connects.
 */
export class GteWriter {
  /** A caller that can slow down should wait for `onDrain`. */
  needsDrain = false;
  readonly #options: WriterOptions;
  readonly #limit: number;
  readonly #queue: Message[] = [];
  #urgentCount = 0;
  #queuedBytes = 0;
  #target: { readonly socket: Socket; readonly watchdog: Watchdog } | undefined;

  constructor(options: WriterOptions = {}) {
    this.#options = options;
    this.#limit = options.maxQueuedBytes ?? MOST_QUEUED_BYTES;
  }

  /** A caller that is refused waits for `onDrain`, so nothing is refused unless that is on its way. */
  get hasRoom(): boolean {
    return this.#unsentBytes < this.#limit || !this.needsDrain;
  }

  attach(socket: Socket, watchdog: Watchdog): void {
    this.#target = { socket, watchdog };
    socket.on('drain', this.#flush);
    this.#flush();
  }

  /** Returns false if there is no room. It keeps `bytes`, so they must not change afterwards. */
  write(bytes: Uint8Array, { isUrgent, onLost }: MessageOptions = {}): boolean {
    if (!this.hasRoom && !(isUrgent && this.#unsentBytes < this.#limit + URGENT_BYTES)) return false;
    if (this.#queue.length === 0) setImmediate(this.#flush);
    if (isUrgent) this.#queue.splice(this.#urgentCount++, 0, { bytes, onLost });
    else this.#queue.push({ bytes, onLost });
    this.#queuedBytes += bytes.length;
    this.needsDrain ||= this.#unsentBytes >= (this.#target?.socket.writableHighWaterMark ?? 0);
    return true;
  }

  /** Hands the socket all that is queued, as before closing it. */
  flushAll(): void {
    while (this.#queue.length > 0 && this.#target?.socket.writable) this.#writeSome(this.#target);
  }

  /** Gives up what is queued, and returns the number of messages. */
  discard(): number {
    const lost = this.#take(Number.POSITIVE_INFINITY);
    for (const { onLost } of lost) onLost?.();
    return lost.length;
  }

  get #unsentBytes(): number {
    return this.#queuedBytes + (this.#target?.socket.writableLength ?? 0);
  }

  readonly #flush = (): void => {
    const target = this.#target;
    if (!target?.socket.writable) return;
    while (this.#queue.length > 0 && !target.socket.writableNeedDrain) this.#writeSome(target);
    if (!this.needsDrain || target.socket.writableNeedDrain) return;
    this.needsDrain = false;
    this.#options.onDrain?.();
  };

  #writeSome({ socket, watchdog }: { readonly socket: Socket; readonly watchdog: Watchdog }): void {
    const messages = this.#take(BYTES_A_WRITE);
    socket.write(Buffer.concat(messages.map(({ bytes }) => bytes)), (error) => {
      if (error) for (const { onLost } of messages) onLost?.();
    });
    watchdog.wrote();
    this.#options.onWrite?.();
  }

  /** Removes the first messages, until they make up `length` bytes. */
  #take(length: number): Message[] {
    let [count, taken] = [0, 0];
    for (const { bytes } of this.#queue) {
      if (taken >= length) break;
      taken += bytes.length;
      count++;
    }
    this.#queuedBytes -= taken;
    this.#urgentCount = Math.max(0, this.#urgentCount - count);
    return this.#queue.splice(0, count);
  }
}
