import type { Socket } from 'node:net';
import { type Address, formatAddress } from '@underpass/codecs';
import { Outer, PLANES } from '@underpass/dataplane';
import { addressesOf, Listener, Watchdog } from '@underpass/gte/sockets';
import type { Log } from '@underpass/service-kit';
import type { Counters } from '../counters.ts';
import type { Inbound } from '../overlay/inbound.ts';
import type { TlsCredentials } from './tls.ts';

const MOST_CONNECTIONS = 1024;

/** The receiving half of GTE: it listens on the site's locators, and reads any connection that it is given. */
export class GteServer {
  readonly #inbound: Inbound;
  readonly #counters: Counters;
  readonly #log: Log;
  readonly #listeners: Listener[] = [];

  constructor(inbound: Inbound, counters: Counters, log: Log) {
    this.#inbound = inbound;
    this.#counters = counters;
    this.#log = log;
  }

  async listen(address: Address, tls: TlsCredentials | undefined): Promise<void> {
    const host = formatAddress(address);
    const { port } = PLANES.gte;
    const listener = new Listener(
      { host, port, tls, maxConnections: MOST_CONNECTIONS },
      {
        connected: (socket) => this.read(socket, new Watchdog(socket)),
        refused: (error) => this.#log.warn(`refused a GTE connection: ${error.message.trim()}`),
      },
    );
    await listener.listen().catch((cause: Error) => {
      throw new Error(`cannot listen for GTE on TCP port ${port} of ${host}: ${cause.message}`, { cause });
    });
    this.#listeners.push(listener);
  }

  readonly read = (socket: Socket, watchdog: Watchdog): void => {
    const ends = addressesOf(socket);
    if (!ends) return;
    const outer = new Outer();
    outer.setAddresses(ends.remote, ends.local);
    const stream = this.#inbound.openStream(outer);
    let isBroken = false;
    socket.on('data', (chunk: Buffer) => {
      if (isBroken) return;
      this.#counters.transfers.socketReceive++;
      const error = this.#inbound.takeStreamBytes(stream, chunk);
      watchdog.read(chunk.length, stream.unfinished);
      if (!error) return;
      isBroken = true;
      this.#log.warn(`closed the GTE connection of ${formatAddress(ends.remote)}: ${error.message}`);
      socket.destroy();
    });
    socket.once('close', () => {
      if (stream.unfinished > 0 && !isBroken) this.#counters.drop('gte-stream');
    });
  };

  async close(): Promise<void> {
    await Promise.all(this.#listeners.map((listener) => listener.close()));
  }
}
