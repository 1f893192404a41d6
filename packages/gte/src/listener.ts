import { once } from 'node:events';
import { type AddressInfo, createServer as createTcpServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { checkCredentials } from './credentials.ts';

export interface ListenTls {
  /** PEM. */
  readonly cert: string | Buffer;
  readonly key: string | Buffer;
  /** If given, each client must show a certificate that one of these PEM certificates has signed. */
  readonly ca?: string | Buffer;
}

export interface ListenOptions {
  /** 127.0.0.1 if not given. */
  readonly host?: string;
  /** 0 takes a free one. */
  readonly port: number;
  readonly tls?: ListenTls;
  /** Further connections are closed at once. 1024 if not given. */
  readonly maxConnections?: number;
}

interface ListenHandlers {
  connected(socket: Socket): void;
  /** A peer was turned away before it had a connection. */
  refused(error: Error): void;
}

const HANDSHAKE_TIMEOUT_MS = 10_000;

export class Listener {
  readonly #server: Server;
  readonly #options: ListenOptions;
  readonly #sockets = new Set<Socket>();

  constructor(options: ListenOptions, handlers: ListenHandlers) {
    const { tls, maxConnections = 1024 } = options;
    const accept = (socket: Socket): void => handlers.connected(socket.setNoDelay(true));
    if (tls) checkCredentials(tls);
    this.#options = options;
    this.#server = tls
      ? createTlsServer(
          { ...tls, requestCert: tls.ca !== undefined, handshakeTimeout: HANDSHAKE_TIMEOUT_MS },
          accept,
        )
      : createTcpServer(accept);
    this.#server.maxConnections = maxConnections;
    this.#server.on('drop', () =>
      handlers.refused(new Error(`the limit of ${maxConnections} connections is reached`)),
    );
    this.#server.on('tlsClientError', (error: Error, socket: Socket) => {
      socket.destroy();
      handlers.refused(error);
    });
    this.#server.on('connection', (socket) => {
      this.#sockets.add(socket);
      // Whoever takes the socket reports its errors. Until then, one must not end the process.
      socket.on('error', () => {}).once('close', () => this.#sockets.delete(socket));
    });
    this.#server.once('listening', () => this.#server.on('error', handlers.refused));
  }

  async listen(): Promise<AddressInfo> {
    this.#server.listen(this.#options.port, this.#options.host ?? '127.0.0.1');
    await once(this.#server, 'listening');
    return this.#server.address() as AddressInfo;
  }

  async close(): Promise<void> {
    for (const socket of this.#sockets) socket.destroy();
    await new Promise((resolve) => this.#server.close(resolve));
  }
}
