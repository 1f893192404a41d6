import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { FormatError, formatAddress, GteReader } from '@underpass/codecs';
import { gte, ip, sameAddress } from '@underpass/codecs/wire';
import { addressesOf, Listener } from '@underpass/gte/sockets';
import type { PacketTap } from '@underpass/linux';
import type { Evidence } from '../case.ts';
import { PACKET_GAP_MS, Pace } from '../timing.ts';
import type { Draft } from './draft.ts';
import { type Heard, type Link, tapFor } from './link.ts';
import type { Target } from './target.ts';

const CONNECT_TIMEOUT_MS = 1000;
const MOST_CONNECTIONS = 64;

export function messageOf(body: Uint8Array, lengthSize: number = gte.DEFAULT_LENGTH_SIZE): Buffer {
  const message = Buffer.concat([Buffer.alloc(lengthSize), body]);
  gte.writeLength(message, 0, lengthSize, body.length);
  return message;
}

/** GTE on TCP. The peer may answer on our connection, or on one that it opens to our port. */
export class StreamLink implements Link {
  readonly mtu: number = ip.MAX_LENGTH;
  complaint: string | undefined;
  /** The first thing in the peer's streams that could not be cut into messages. */
  framingError: { readonly message: string; readonly bytes: Buffer } | undefined;
  readonly #target: Target;
  readonly #hear: (heard: Heard) => void;
  readonly #onClose: () => void;
  readonly #pace = new Pace(PACKET_GAP_MS);
  readonly #listener: Listener;
  readonly #dialled = new Set<Socket>();
  #tap: PacketTap | undefined;
  #main: Socket | undefined;

  /** `onClose` is called whenever a connection ends. */
  constructor(target: Target, hear: (heard: Heard) => void, onClose: () => void) {
    this.#target = target;
    this.#hear = hear;
    this.#onClose = onClose;
    this.#listener = new Listener(
      { host: formatAddress(target.local), port: target.port, maxConnections: MOST_CONNECTIONS },
      { connected: (socket) => this.#accept(socket), refused() {} },
    );
  }

  async listen(): Promise<this> {
    const { local, port, recording } = this.#target;
    if (recording) this.#tap = tapFor(this.#target, await import('@underpass/linux'), () => {});
    await this.#listener.listen().catch((cause: Error) => {
      this.#tap?.close();
      throw new Error(`cannot listen on TCP port ${port} of ${formatAddress(local)}: ${cause.message}`, {
        cause,
      });
    });
    return this;
  }

  /** Opens a new connection if the peer has closed the last, as it should after a bad header. */
  async send({ header, payload }: Draft): Promise<Evidence> {
    const bytes = Buffer.concat([header, payload]);
    await this.#pace.turn();
    if (!this.#main?.writable) this.#main = await this.dial();
    this.#main?.write(messageOf(bytes));
    return { bytes, reading: { link: 'gue' } };
  }

  /** A further connection, whose messages are heard like any. Undefined if the peer does not take it. */
  async dial(): Promise<Socket | undefined> {
    const { local, remote, port } = this.#target;
    await this.#pace.turn();
    const socket = connect({
      host: formatAddress(remote),
      port,
      localAddress: formatAddress(local),
      noDelay: true,
    });
    this.#dialled.add(socket);
    socket.on('error', () => {}).once('close', () => this.#dialled.delete(socket));
    try {
      await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_TIMEOUT_MS) });
    } catch (error) {
      const isRefused = error instanceof Error && 'code' in error && error.code === 'ECONNREFUSED';
      this.complaint = isRefused ? 'it refused the connection' : 'no connection could be made';
      socket.destroy();
      return undefined;
    }
    this.complaint = undefined;
    this.#read(socket);
    return socket;
  }

  /** Each piece travels in a segment of its own. */
  async write(socket: Socket, pieces: readonly Uint8Array[]): Promise<void> {
    for (const piece of pieces) {
      await this.#pace.turn();
      if (socket.writable) socket.write(piece);
    }
  }

  async close(): Promise<void> {
    for (const socket of this.#dialled) socket.destroy();
    await this.#listener.close();
    this.#tap?.close();
  }

  #accept(socket: Socket): void {
    const ends = addressesOf(socket);
    if (ends && sameAddress(ends.remote, this.#target.remote)) this.#read(socket);
    else socket.destroy();
  }

  #read(socket: Socket): void {
    const reader: GteReader = new GteReader({
      message: (bytes, start, end) => {
        const message = Buffer.concat([reader.template ?? Buffer.alloc(0), bytes.subarray(start, end)]);
        this.#hear({ bytes: message, reading: { link: 'gue', isSealed: true } });
      },
    });
    socket.once('close', this.#onClose).on('data', (bytes: Buffer) => {
      try {
        reader.read(bytes);
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
        this.framingError ??= { message: error.message, bytes };
        this.complaint = `what it sent is not GTE: ${error.message}`;
        socket.destroy();
      }
    });
  }
}
