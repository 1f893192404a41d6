import type { Socket } from 'node:dgram';
import type { AddressInfo } from 'node:net';
import type { GteConnection } from '../connection.ts';
import { GteServer, type ServerOptions } from '../server.ts';
import type { Datagram } from '../stream.ts';
import { type Endpoint, RELAY_LIMITS, type Relay, resolve, Tally, udpSocketFor, udpStream } from './relay.ts';

interface Session {
  readonly socket: Socket;
  readonly idle: NodeJS.Timeout;
}

interface Shared {
  readonly target: AddressInfo;
  readonly tally: Tally;
  sockets: number;
  /** Sockets that have given way, and close on the next turn of the event loop. */
  closing: number;
}

/** One connection's UDP sockets: one for each inner source port, so that the target can tell peers apart. */
class Sessions {
  readonly #connection: GteConnection;
  readonly #shared: Shared;
  /** The least recently used comes first. */
  readonly #sessions = new Map<number, Session>();

  constructor(connection: GteConnection, shared: Shared) {
    this.#connection = connection;
    this.#shared = shared;
  }

  /** The inner destination port is ignored: there is one target. */
  forward(datagram: Datagram): void {
    const { target, tally } = this.#shared;
    const session = this.#sessions.get(datagram.sourcePort) ?? this.#open(datagram);
    if (!session) {
      tally.drop('queue-full');
      return;
    }
    this.#sessions.delete(datagram.sourcePort);
    this.#sessions.set(datagram.sourcePort, session);
    session.idle.refresh();
    session.socket.send(datagram.payload, target.port, target.address, tally.countFailure);
  }

  closeAll(): void {
    for (const port of this.#sessions.keys()) this.#close(port);
  }

  #open({ sourcePort, destinationPort }: Datagram): Session | undefined {
    const { target, tally } = this.#shared;
    const isFull = this.#sessions.size >= RELAY_LIMITS.peers || this.#shared.sockets >= RELAY_LIMITS.sockets;
    const [oldest] = this.#sessions.keys();
    if (isFull) {
      if (oldest === undefined || this.#shared.closing >= RELAY_LIMITS.closing) return undefined;
      this.#close(oldest);
    }

    const socket = udpSocketFor(target);
    const idle = setTimeout(() => this.#close(sourcePort), RELAY_LIMITS.peerIdleMs);
    socket.on('error', tally.countFailure);
    socket.on('message', (payload, from) => {
      if (from.address !== target.address || from.port !== target.port) return tally.drop('no-route');
      idle.refresh();
      tally.sent++;
      this.#connection.sendDatagram({ sourcePort: destinationPort, destinationPort: sourcePort, payload });
    });
    this.#shared.sockets++;
    return { socket, idle };
  }

  #close(port: number): void {
    const session = this.#sessions.get(port);
    if (!session) return;
    this.#sessions.delete(port);
    this.#shared.sockets--;
    clearTimeout(session.idle);
    // A send is queued until the socket is bound, so closing at once would lose it.
    this.#shared.closing++;
    setImmediate(() => session.socket.close(() => this.#shared.closing--));
  }
}

/** Accepts GTE connections, and forwards the UDP in them to `target` and nowhere else. */
export async function relayToTarget(
  target: Endpoint,
  options: ServerOptions,
  log: (line: string) => void,
): Promise<Relay> {
  const tally = new Tally();
  const shared = { target: await resolve(target), tally, sockets: 0, closing: 0 };
  const server = new GteServer({ ...options, ...udpStream(options) });
  server.on('refused', (error) => log(`refused a peer: ${error.message}`));
  server.on('connection', (connection) => {
    const sessions = new Sessions(connection, shared);
    log(`${connection.peer} connected`);
    connection.on('drop', tally.drop);
    connection.on('packet', (_packet, datagram) => {
      tally.received++;
      if (datagram) sessions.forward(datagram);
      else tally.drop('malformed-inner');
    });
    connection.on('close', (error) => {
      sessions.closeAll();
      log(`${connection.peer} left${error ? `: ${error.message}` : ''}`);
    });
  });
  return { address: await server.listen(), tally, close: () => server.close() };
}
