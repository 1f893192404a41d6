import type { Socket } from 'node:net';
import { formatAddress } from '@underpass/codecs';
import type { DropReason, Packet, Tunnel } from '@underpass/dataplane';
import { Dialer, Watchdog } from '@underpass/gte/sockets';
import type { Log } from '@underpass/service-kit';
import type { Counters } from '../counters.ts';
import type { TlsCredentials } from './tls.ts';

const MOST_QUEUED_BYTES = 4 * 1024 * 1024;
const LONGEST_RETRY_MS = 2000;
/** A tunnel that has been idle for this long is not dialled again until its next packet. */
const FORGET_AFTER_MS = 30_000;

export interface GteClientOptions {
  readonly tls: TlsCredentials | undefined;
  readonly counters: Counters;
  readonly log: Log;
  /** Takes each connection, to read what the peer sends on it. */
  readonly read: (socket: Socket, watchdog: Watchdog) => void;
}

/** The connection that carries one tunnel's messages. They use no template, so any connection can take any. */
class GteClient {
  readonly #options: GteClientOptions;
  readonly #dialer: Dialer;
  #connection: { socket: Socket; watchdog: Watchdog } | undefined;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #usedAt = performance.now();
  #lastComplaint = '';

  constructor(tunnel: Tunnel, options: GteClientOptions, onIdle: () => void) {
    const addresses = new Uint8Array(tunnel.addresses.buffer);
    const localAddress = formatAddress(addresses.subarray(0, addresses.length / 2));
    const host = formatAddress(addresses.subarray(addresses.length / 2));
    const { port } = tunnel.plane;
    this.#options = options;
    this.#dialer = new Dialer(
      { host, port, localAddress, tls: options.tls, maxRetryMs: LONGEST_RETRY_MS },
      {
        connected: (socket) => this.#adopt(socket),
        retrying: (error) => {
          // What has sat through one failed attempt is stale, but a closed connection is worth another.
          if (!this.#connection) this.#discard('io-error');
          this.#connection = undefined;
          if (performance.now() - this.#usedAt > FORGET_AFTER_MS) onIdle();
          else if (error) this.#complain(`GTE to ${host}: ${error.message}`);
        },
      },
    );
  }

  add(message: Packet): void {
    const waiting = this.#queuedBytes + (this.#connection?.socket.writableLength ?? 0);
    if (waiting >= MOST_QUEUED_BYTES) {
      this.#options.counters.drop('queue-full');
      return;
    }
    if (this.#queue.push(Buffer.from(message.bytes())) === 1) setImmediate(this.#write);
    this.#queuedBytes += message.length;
  }

  close(): void {
    this.#dialer.close();
    this.#discard('io-error');
  }

  #adopt(socket: Socket): void {
    const watchdog = new Watchdog(socket);
    this.#connection = { socket, watchdog };
    this.#lastComplaint = '';
    this.#options.read(socket, watchdog);
    this.#write();
  }

  readonly #write = (): void => {
    const { counters } = this.#options;
    const count = this.#queue.length;
    if (count > 0) this.#usedAt = performance.now();
    if (count === 0 || !this.#connection?.socket.writable) return;
    this.#connection.socket.write(Buffer.concat(this.#queue, this.#queuedBytes), (error) => {
      if (error) counters.drop('io-error', count);
    });
    this.#connection.watchdog.wrote();
    counters.transfers.socketSend++;
    this.#queue = [];
    this.#queuedBytes = 0;
  };

  #discard(reason: DropReason): void {
    if (this.#queue.length > 0) this.#options.counters.drop(reason, this.#queue.length);
    this.#queue = [];
    this.#queuedBytes = 0;
  }

  #complain(message: string): void {
    if (message !== this.#lastComplaint) this.#options.log.warn(message);
    this.#lastComplaint = message;
  }
}

/** Dials a peer when the first packet for it comes. */
export class GteClients {
  readonly #options: GteClientOptions;
  readonly #clients = new Map<Tunnel, GteClient>();

  constructor(options: GteClientOptions) {
    this.#options = options;
  }

  /** Copies the message. */
  add(message: Packet, tunnel: Tunnel): void {
    (this.#clients.get(tunnel) ?? this.#open(tunnel)).add(message);
  }

  close(): void {
    for (const client of this.#clients.values()) client.close();
  }

  #open(tunnel: Tunnel): GteClient {
    const client: GteClient = new GteClient(tunnel, this.#options, () => {
      client.close();
      this.#clients.delete(tunnel);
    });
    this.#clients.set(tunnel, client);
    return client;
  }
}
