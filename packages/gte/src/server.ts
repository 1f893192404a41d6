import { EventEmitter } from 'node:events';
import type { AddressInfo } from 'node:net';
import { type ConnectionOptions, checkOptions, GteConnection } from './connection.ts';
import { Listener, type ListenOptions } from './listener.ts';

export interface ServerOptions extends ListenOptions, ConnectionOptions {}

export interface ServerEvents {
  connection: [connection: GteConnection];
  /** A peer failed its TLS handshake, or came when there were too many. */
  refused: [error: Error];
}

export class GteServer extends EventEmitter<ServerEvents> {
  readonly #listener: Listener;

  constructor(options: ServerOptions) {
    super();
    checkOptions(options);
    this.#listener = new Listener(options, {
      connected: (socket) => {
        if (socket.remoteAddress) this.emit('connection', new GteConnection(socket, options));
        else socket.destroy();
      },
      refused: (error) => this.emit('refused', error),
    });
  }

  listen(): Promise<AddressInfo> {
    return this.#listener.listen();
  }

  /** Ends every connection too. */
  close(): Promise<void> {
    return this.#listener.close();
  }
}
