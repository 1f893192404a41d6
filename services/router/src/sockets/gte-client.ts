import type { Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { type Address, formatAddress } from '@underpass/codecs';
import type { DropReason, GteChannel, Packet, Tunnel } from '@underpass/dataplane';
import { Dialer, GteWriter, Watchdog } from '@underpass/gte/sockets';
import type { Log } from '@underpass/service-kit';
import type { Counters } from '../counters.ts';
import { locatorOf, sourceOf } from '../site.ts';
import { greetingFrom } from './dial-in.ts';
import type { OneToOneNat } from './nat.ts';
import type { TlsCredentials } from './tls.ts';

const LONGEST_RETRY_MS = 2000;
/** A tunnel that has been idle for this long is not dialled again until its next packet. */
const FORGET_AFTER_MS = 30_000;
/** A NAT that has forgotten a connection may say nothing, and TCP would go on trying for many minutes. */
const DIAL_ONLY_PATIENCE_MS = 4000;

interface DialSettings {
  readonly tls: TlsCredentials | undefined;
  readonly dialOnly: boolean;
}

export interface GteClientOptions {
  readonly counters: Counters;
  readonly log: Log;
  readonly nat: OneToOneNat;
  /** The DNS name from which the tunnel's locator was resolved. The peer's certificate must then bear that name. */
  readonly hostOf: (tunnel: Tunnel) => string | undefined;
  readonly onDrop: (tunnel: Tunnel, reason: DropReason, packets: number) => void;
  /** An attempt to connect has failed, or a connection has broken. */
  readonly onStreamError: (tunnel: Tunnel, error: Error) => void;
  /** Takes each connection, to read what the peer sends on it. */
  readonly read: (connection: {
    socket: Socket;
    watchdog: Watchdog;
    writer: GteWriter;
    ends: GteClient['ends'];
  }) => void;
}

/** Carries the messages of one of a tunnel's channels. Each connection starts with the channel's preamble. */
class GteClient {
  readonly ends: { readonly remote: Address; readonly local: Address };
  readonly #options: GteClientOptions;
  readonly #dialOnly: boolean;
  readonly #tunnel: Tunnel;
  readonly #channel: GteChannel;
  readonly #dialer: Dialer;
  readonly #writer: GteWriter;
  readonly #writeOptions = { onLost: (): void => this.#options.onDrop(this.#tunnel, 'io-error', 1) };
  #socket: Socket | undefined;
  #usedAt = performance.now();
  #lastComplaint = '';
  #silence: NodeJS.Timeout | undefined;

  constructor(
    tunnel: Tunnel,
    channel: GteChannel,
    options: GteClientOptions,
    { tls, dialOnly }: DialSettings,
    onIdle: () => void,
  ) {
    this.ends = { local: sourceOf(tunnel), remote: locatorOf(tunnel) };
    const host = formatAddress(this.ends.remote);
    // The greeting names the RLOC, so the connection may leave by whatever address the host has today.
    const from = dialOnly
      ? { connectTimeoutMs: DIAL_ONLY_PATIENCE_MS }
      : { localAddress: formatAddress(options.nat.bindOf(this.ends.local)) };
    this.#dialOnly = dialOnly;
    this.#tunnel = tunnel;
    this.#channel = channel;
    this.#options = options;
    this.#writer = new GteWriter({
      onWrite: () => {
        options.counters.transfers.socketSend++;
        this.#usedAt = performance.now();
      },
    });
    const namedTls = tls && {
      ...tls,
      // It is read at each attempt, because a reload may give the locator a name.
      get serverName() {
        return options.hostOf(tunnel);
      },
    };
    this.#dialer = new Dialer(
      {
        host,
        port: tunnel.port,
        ...from,
        tls: namedTls,
        maxRetryMs: LONGEST_RETRY_MS,
      },
      {
        connected: (socket) => this.#adopt(socket),
        retrying: (error) => {
          // What has sat through one failed attempt is stale, but a closed connection is worth another.
          if (!this.#socket && this.#writer.discard() > 0) this.#usedAt = performance.now();
          this.#socket = undefined;
          if (error) options.onStreamError(tunnel, error);
          if (performance.now() - this.#usedAt > FORGET_AFTER_MS) onIdle();
          else if (error)
            this.#complain(`the GTE connection to ${host} failed, and will be made again: ${error.message}`);
        },
      },
    );
  }

  add(message: Packet): void {
    if (!this.#writer.write(Buffer.from(message.bytes()), this.#writeOptions))
      this.#options.onDrop(this.#tunnel, 'queue-full', 1);
  }

  /** Calls `onSilence` unless something comes soon on the present connection. */
  expectAnswer(onSilence: () => void): void {
    const socket = this.#socket;
    if (!socket || this.#silence) return;
    const { bytesRead } = socket;
    this.#silence = setTimeout(() => {
      this.#silence = undefined;
      if (!socket.destroyed && socket.bytesRead === bytesRead) onSilence();
    }, DIAL_ONLY_PATIENCE_MS).unref();
  }

  redial(): void {
    this.#socket?.destroy(new Error(`the peer has not answered for ${DIAL_ONLY_PATIENCE_MS} ms`));
  }

  close(): void {
    this.#dialer.close();
    this.#writer.discard();
  }

  #adopt(socket: Socket): void {
    const watchdog = new Watchdog(socket);
    this.#socket = socket;
    this.#lastComplaint = '';
    this.#options.read({ socket, watchdog, writer: this.#writer, ends: this.ends });
    if (this.#dialOnly) socket.write(greetingFrom(this.ends.local));
    socket.write(this.#channel.preamble);
    this.#writer.attach(socket, watchdog);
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
  #settings: DialSettings = { tls: undefined, dialOnly: false };

  constructor(options: GteClientOptions) {
    this.#options = options;
  }

  /** A change ends every connection. */
  configure(settings: DialSettings): void {
    if (!isDeepStrictEqual(settings, this.#settings)) this.close();
    this.#settings = settings;
  }

  /** After a probe. If a `dialOnly` site hears nothing, it dials each connection to that locator again. */
  expectAnswer({ stream }: Tunnel): void {
    const probed = stream && this.#settings.dialOnly ? this.#clients.get(stream.connection) : undefined;
    probed?.expectAnswer(() => {
      for (const client of this.#clients.values())
        if (isDeepStrictEqual(client.ends, probed.ends)) client.redial();
    });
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
    const client: GteClient = new GteClient(tunnel, channel, this.#options, this.#settings, () => {
      client.close();
      this.#clients.delete(channel);
    });
    this.#clients.set(channel, client);
    return client;
  }
}
