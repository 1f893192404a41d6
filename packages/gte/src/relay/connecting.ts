import type { RemoteInfo } from 'node:dgram';
import { once } from 'node:events';
import { type ClientOptions, GteClient } from '../client.ts';
import type { Datagram } from '../stream.ts';
import { type Endpoint, RELAY_LIMITS, type Relay, resolve, Tally, udpSocketFor, udpStream } from './relay.ts';

/** What holding a datagram costs beyond its payload. */
const HELD_COST = 128;

/** Gives each local peer an inner source port of its own, by which replies find their way back. */
class Peers {
  /** The least recently heard comes first. */
  readonly #ports = new Map<string, number>();
  readonly #peers = new Map<number, RemoteInfo>();
  #lastPort = 0;

  portOf(peer: RemoteInfo): number {
    const key = `${peer.address} ${peer.port}`;
    const port = this.#ports.get(key) ?? this.#add(peer);
    this.#ports.delete(key);
    this.#ports.set(key, port);
    return port;
  }

  peerOn(port: number): RemoteInfo | undefined {
    return this.#peers.get(port);
  }

  /** Ports are taken in rotation, so a late reply to a forgotten peer does not reach a new one. */
  #add(peer: RemoteInfo): number {
    for (const [key, port] of this.#ports) {
      if (this.#ports.size < RELAY_LIMITS.peers) break;
      this.#ports.delete(key);
      this.#peers.delete(port);
    }
    do this.#lastPort = (this.#lastPort % 0xffff) + 1;
    while (this.#peers.has(this.#lastPort));
    this.#peers.set(this.#lastPort, peer);
    return this.#lastPort;
  }
}

/** Sends what arrives on a local UDP port through a GTE connection, and brings the replies back. */
export async function relayFromPort(
  local: Endpoint,
  options: ClientOptions,
  log: (line: string) => void,
): Promise<Relay> {
  const bound = await resolve(local);
  const socket = udpSocketFor(bound).bind(bound.port, bound.address);
  await once(socket, 'listening');
  const address = socket.address();
  let client: GteClient;
  try {
    client = new GteClient({ ...options, ...udpStream(options) });
  } catch (error) {
    socket.close();
    throw error;
  }
  const tally = new Tally();
  const peers = new Peers();
  const held: Datagram[] = [];
  let heldBytes = 0;

  /** The newest datagrams are the ones still worth sending when a connection comes. */
  function hold(datagram: Datagram): void {
    held.push(datagram);
    heldBytes += datagram.payload.length + HELD_COST;
    while (heldBytes > RELAY_LIMITS.heldBytes) {
      heldBytes -= (held.shift()?.payload.length ?? 0) + HELD_COST;
      tally.drop('queue-full');
    }
  }

  socket.on('error', tally.countFailure);
  socket.on('message', (payload, peer) => {
    const datagram = { sourcePort: peers.portOf(peer), destinationPort: address.port, payload };
    tally.sent++;
    if (client.connection) client.connection.sendDatagram(datagram);
    else hold(datagram);
  });
  client.on('retry', (error, delayMs) => {
    log(`${error?.message ?? 'the server closed the connection'}; trying again in ${delayMs} ms`);
  });
  client.on('connection', (connection) => {
    log(`connected to ${connection.peer}`);
    connection.on('drop', tally.drop);
    connection.on('packet', (_packet, datagram) => {
      tally.received++;
      const peer = datagram && peers.peerOn(datagram.destinationPort);
      // A peer that sent from port 0 wants no answer, and a socket throws if asked to give one.
      if (datagram && peer?.port) socket.send(datagram.payload, peer.port, peer.address, tally.countFailure);
      else tally.drop(datagram ? 'no-route' : 'malformed-inner');
    });
    for (const datagram of held.splice(0)) connection.sendDatagram(datagram);
    heldBytes = 0;
  });

  async function close(): Promise<void> {
    client.close();
    for (const _ of held.splice(0)) tally.drop('io-error');
    await new Promise<void>((done) => socket.close(done));
  }
  return { address, tally, close };
}
