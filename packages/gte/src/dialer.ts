import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { checkCredentials } from './credentials.ts';

/** The server's certificate is always verified. */
export interface DialTls {
  /** PEM certificates to trust in place of the system's. */
  readonly ca?: string | Buffer;
  /** The name that the certificate must bear, if not the host. */
  readonly serverName?: string;
  /** This end's PEM certificate and key, for a server that asks for them. */
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
}

export interface DialOptions {
  readonly host: string;
  readonly port: number;
  readonly localAddress?: string;
  readonly tls?: DialTls;
  /** For TCP's and TLS's handshakes together. 10 s if not given. */
  readonly connectTimeoutMs?: number;
  /** The longest wait between attempts. 10 s if not given. */
  readonly maxRetryMs?: number;
}

interface DialHandlers {
  connected(socket: Socket): void;
  /** An attempt failed or a connection ended, with the error if there was one. */
  retrying(error: Error | undefined, delayMs: number): void;
}

const FIRST_RETRY_MS = 100;
/** A connection that lasts this long starts the back-off afresh. */
const SETTLED_MS = 5000;

/** Keeps one connection open until it is closed, with exponential back-off between attempts. */
export class Dialer {
  readonly #options: DialOptions;
  readonly #handlers: DialHandlers;
  #socket: Socket | undefined;
  #timer: NodeJS.Timeout | undefined;
  #failures = 0;
  #closed = false;

  constructor(options: DialOptions, handlers: DialHandlers) {
    if (options.tls) checkCredentials(options.tls);
    this.#options = options;
    this.#handlers = handlers;
    this.#dial();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#socket?.destroy();
  }

  #dial(): void {
    const { connectTimeoutMs = 10_000, tls } = this.#options;
    const socket = open(this.#options);
    let connectedAt = Number.POSITIVE_INFINITY;
    let failure: Error | undefined;
    this.#socket = socket;
    this.#timer = setTimeout(
      () => socket.destroy(new Error(`no answer in ${connectTimeoutMs} ms`)),
      connectTimeoutMs,
    );

    socket.once(tls ? 'secureConnect' : 'connect', () => {
      clearTimeout(this.#timer);
      connectedAt = performance.now();
      socket.setNoDelay(true);
      this.#handlers.connected(socket);
    });
    socket.on('error', (error) => {
      failure ??= error;
    });
    socket.once('close', () => {
      clearTimeout(this.#timer);
      if (performance.now() - connectedAt >= SETTLED_MS) this.#failures = 0;
      if (!this.#closed) this.#retry(failure);
    });
  }

  #retry(error: Error | undefined): void {
    const ceiling = Math.min(this.#options.maxRetryMs ?? 10_000, FIRST_RETRY_MS * 2 ** this.#failures++);
    // Jitter keeps the clients of a server that restarts from returning all at once.
    const delayMs = Math.round(ceiling * (0.75 + Math.random() / 4));
    this.#timer = setTimeout(() => this.#dial(), delayMs);
    this.#handlers.retrying(error, delayMs);
  }
}

function open({ host, port, localAddress, tls }: DialOptions): Socket {
  const endpoint = { host, port, localAddress };
  if (!tls) return connectTcp(endpoint);
  const { ca, cert, key, serverName = isIP(host) ? undefined : host } = tls;
  return connectTls({ ...endpoint, ca, cert, key, servername: serverName, rejectUnauthorized: true });
}
