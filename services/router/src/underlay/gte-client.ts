import type { Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { formatAddress } from '@underpass/codecs';
import type { DropReason, GteChannel, Packet, Tunnel } from '@underpass/dataplane';
import { Dialer, Watchdog } from '@underpass/gte/sockets';
import type { Log } from '@underpass/service-kit';
import type { Counters } from '../counters.ts';
import type { TlsCredentials } from './tls.ts';

const MOST_QUEUED_BYTES = 4 * 1024 * 1024;
const LONGEST_RETRY_MS = 2000;
/** A tunnel that has been idle for this long is not dialled again until its next packet. */
const FORGET_AFTER_MS = 30_000;

export interface GteClientOptions {
  readonly counters: Counters;
  readonly log: Log;
  readonly onDrop: (tunnel: Tunnel, reason: DropReason, packets: number) => void;
  /** An attempt to connect has failed, or a connection has broken. */
  readonly onStreamError: (tunnel: Tunnel, error: Error) => void;
  /** Takes each connection, to read what the peer sends on it. */
  readonly read: (socket: Socket, watchdog: Watchdog) => void;
}

/** Carries the messages of one of a tunnel's channels. Each connection starts with the channel's preamble. */
class GteClient {
  readonly #options: GteClientOptions;
  readonly #tunnel: Tunnel;
  readonly #channel: GteChannel;
  readonly #dialer: Dialer;
  #connection: { socket: Socket; watchdog: Watchdog } | undefined;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #usedAt = performance.now();
  #lastComplaint = '';

  constructor(
    tunnel: Tunnel,
    channel: GteChannel,
    options: GteClientOptions,
    tls: TlsCredentials | undefined,
    onIdle: () => void,
  ) {
    const addresses = new Uint8Array(tunnel.addresses.buffer);
    const localAddress = formatAddress(addresses.subarray(0, addresses.length / 2));
    const host = formatAddress(addresses.subarray(addresses.length / 2));
    const { port } = tunnel;
    this.#tunnel = tunnel;
    this.#channel = channel;
    this.#options = options;
    this.#dialer = new Dialer(
      { host, port, localAddress, tls, maxRetryMs: LONGEST_RETRY_MS },
      {
        connected: (socket) => this.#adopt(socket),
        retrying: (error) => {
          // What has sat through one failed attempt is stale, but a closed connection is worth another.
          if (!this.#connection) this.#discard('io-error');
          this.#connection = undefined;
          if (error) options.onStreamError(tunnel, error);
          if (performance.now() - this.#usedAt > FORGET_AFTER_MS) onIdle();
          else if (error) this.#complain(`GTE to ${host}: ${error.message}`);
        },
      },
    );
  }

  add(message: Packet): void {
    const waiting = this.#queuedBytes + (this.#connection?.socket.writableLength ?? 0);
    if (waiting >= MOST_QUEUED_BYTES) {
      this.#options.onDrop(this.#tunnel, 'queue-full', 1);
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
    socket.write(this.#channel.preamble);
    this.#write();
  }

  readonly #write = (): void => {
    const { counters, onDrop } = this.#options;
    const count = this.#queue.length;
    if (count > 0) this.#usedAt = performance.now();
    if (count === 0 || !this.#connection?.socket.writable) return;
    this.#connection.socket.write(Buffer.concat(this.#queue, this.#queuedBytes), (error) => {
      if (error) onDrop(this.#tunnel, 'io-error', count);
    });
    this.#connection.watchdog.wrote();
    counters.transfers.socketSend++;
    this.#queue = [];
    this.#queuedBytes = 0;
  };

  #discard(reason: DropReason): void {
    if (this.#queue.length > 0) this.#options.onDrop(this.#tunnel, reason, this.#queue.length);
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
  readonly #clients = new Map<GteChannel, GteClient>();
  #tls: TlsCredentials | undefined;

  constructor(options: GteClientOptions) {
    this.#options = options;
  }

  /** New credentials end every connection. */
  useTls(tls: TlsCredentials | undefined): void {
    if (!isDeepStrictEqual(tls, this.#tls)) this.close();
    this.#tls = tls;
  }

  /** Copies a message that the tunnel has just framed. */
  add(message: Packet, tunnel: Tunnel): void {
    const channel = tunnel.stream?.connection;
    if (channel) (this.#clients.get(channel) ?? this.#open(tunnel, channel)).add(message);
  }

  close(): void {
    for (const client of this.#clients.values()) client.close();
    this.#clients.clear();
  }

  #open(tunnel: Tunnel, channel: GteChannel): GteClient {
    const client: GteClient = new GteClient(tunnel, channel, this.#options, this.#tls, () => {
      client.close();
      this.#clients.delete(channel);
    });
    this.#clients.set(channel, client);
    return client;
  }
}
