import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { DropReason } from '@underpass/dataplane';
import { addressesOf } from './ends.ts';
import { type Datagram, Stream, type StreamOptions, type Yield } from './stream.ts';
import { type Timeouts, Watchdog } from './watchdog.ts';
import { GteWriter } from './writer.ts';

export interface ConnectionOptions extends StreamOptions, Timeouts {
  /** Packets sent while this much waits for the socket are dropped as `queue-full`. 4 MiB if not given. */
  readonly maxQueuedBytes?: number;
}

export interface ConnectionEvents {
  /** Every packet, with its checksums restored. UDP between the connection's own addresses is also a `datagram`. */
  packet: [packet: Uint8Array, datagram: Datagram | undefined];
  /** A packet was lost, in either direction. */
  drop: [reason: DropReason];
  drain: [];
  close: [error: Error | undefined];
}

/** GTE in both directions on one connected socket. Each direction has its own control messages. */
export class GteConnection extends EventEmitter<ConnectionEvents> {
  /** The peer's address and port, as text. */
  readonly peer: string;
  readonly #socket: Socket;
  readonly #stream: Stream;
  readonly #watchdog: Watchdog;
  readonly #writer: GteWriter;
  readonly #writeOptions = { onLost: (): void => void this.emit('drop', 'io-error') };
  #error: Error | undefined;
  #isStreamBroken = false;

  constructor(socket: Socket, options: ConnectionOptions = {}) {
    super();
    const ends = addressesOf(socket);
    if (!ends) throw new Error('a GTE connection needs a connected socket');
    this.peer = `${socket.remoteFamily === 'IPv6' ? `[${socket.remoteAddress}]` : socket.remoteAddress}:${socket.remotePort}`;
    this.#socket = socket;
    this.#stream = new Stream(ends.local, ends.remote, options);
    this.#watchdog = new Watchdog(socket, options);
    this.#writer = new GteWriter({
      maxQueuedBytes: options.maxQueuedBytes,
      onDrain: () => this.emit('drain'),
    });
    this.#writer.attach(socket, this.#watchdog);

    socket.on('data', (chunk) => this.#read(chunk));
    socket.on('error', (error) => {
      this.#error ??= error;
    });
    socket.once('close', () => {
      this.#writer.discard();
      if (this.#stream.unfinished > 0 && !this.#isStreamBroken) this.emit('drop', 'gte-stream');
      for (const reason of this.#stream.abandonFragments(Number.POSITIVE_INFINITY)) this.emit('drop', reason);
      this.emit('close', this.#error);
    });
  }

  /** Sends an IP packet. Returns false if the caller should wait for `drain` before sending more. */
  send(packet: Uint8Array): boolean {
    return this.#hasRoom() && this.#write(this.#stream.encode(packet));
  }

  /** As `send`, for UDP between the connection's own addresses. */
  sendDatagram(datagram: Datagram): boolean {
    return this.#hasRoom() && this.#write(this.#stream.encodeDatagram(datagram));
  }

  /** Stops reading, so that TCP slows the peer. Packets already read are still emitted. */
  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  /** Closes once what was sent has been written. */
  close(): void {
    this.#writer.flushAll();
    this.#socket.destroySoon();
  }

  /** It is asked before a packet is encoded, because encoding changes the state of the stream. */
  #hasRoom(): boolean {
    const { writable } = this.#socket;
    if (writable && this.#writer.hasRoom) return true;
    this.emit('drop', writable ? 'queue-full' : 'io-error');
    return false;
  }

  #write({ items, drops }: Yield<Uint8Array>): boolean {
    const [first] = items;
    if (first) this.#writer.write(items.length > 1 ? Buffer.concat(items) : first, this.#writeOptions);
    for (const reason of drops) this.emit('drop', reason);
    return !this.#writer.needsDrain;
  }

  #read(chunk: Buffer): void {
    if (this.#isStreamBroken) return;
    const { items, drops, error } = this.#stream.decode(chunk);
    this.#isStreamBroken = error !== undefined;
    this.#watchdog.read(chunk.length, this.#stream.unfinished);
    for (const { packet, datagram } of items) this.emit('packet', packet, datagram);
    for (const reason of drops) this.emit('drop', reason);
    if (error) this.#socket.destroy(error);
  }
}

/** Throws now for options that no connection could use. */
export function checkOptions(options: ConnectionOptions): void {
  new Stream(new Uint8Array(4), new Uint8Array(4), options);
}
