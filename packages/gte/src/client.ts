import { EventEmitter } from 'node:events';
import { type ConnectionOptions, checkOptions, GteConnection } from './connection.ts';
import { Dialer, type DialOptions } from './dialer.ts';

export interface ClientOptions extends DialOptions, ConnectionOptions {}

export interface ClientEvents {
  /** Each connection is a new stream: it sends its control messages again, and inherits no half message. */
  connection: [connection: GteConnection];
  retry: [error: Error | undefined, delayMs: number];
}

/** Connects at once, and again whenever the connection ends, until it is closed. */
export class GteClient extends EventEmitter<ClientEvents> {
  readonly #dialer: Dialer;
  #connection: GteConnection | undefined;

  constructor(options: ClientOptions) {
    super();
    checkOptions(options);
    this.#dialer = new Dialer(options, {
      connected: (socket) => {
        if (!socket.remoteAddress) return void socket.destroy();
        this.#connection = new GteConnection(socket, options);
        this.emit('connection', this.#connection);
      },
      retrying: (error, delayMs) => {
        this.#connection = undefined;
        this.emit('retry', error, delayMs);
      },
    });
  }

  /** Undefined between connections. */
  get connection(): GteConnection | undefined {
    return this.#connection;
  }

  close(): void {
    this.#connection = undefined;
    this.#dialer.close();
  }
}
