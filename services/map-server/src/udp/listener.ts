import { networkInterfaces } from 'node:os';
import { parseAddress } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import type { UdpEndpoint } from '@underpass/topology';
import { isLoopback, type Peer } from '../peer.ts';
import { loadBatchedSocket } from './batched-socket.ts';
import { openNodeSocket } from './node-socket.ts';
import type { Outgoing, UdpEvents, UdpSocket } from './socket.ts';

/** Room for a Map-Notify to every subscription that the server can hold. */
const MOST_WAITING = 131_072;
const FULL_BUFFER_WAIT_MS = 1;

const BIND_ERRORS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'the port needs privilege',
};

/** The server's UDP port. It uses the batched socket where that is available, and Node's own elsewhere. */
export class UdpListener {
  readonly #endpoint: UdpEndpoint;
  readonly #events: UdpEvents;
  readonly #interfaceAddresses = Object.values(networkInterfaces()).flatMap((list = []) =>
    list.map(({ address }) => parseAddress(address)),
  );
  readonly #outgoing: Outgoing[] = [];
  #socket: UdpSocket | undefined;

  constructor(endpoint: UdpEndpoint, events: UdpEvents) {
    this.#endpoint = endpoint;
    this.#events = events;
  }

  async listen(): Promise<void> {
    const open = (await loadBatchedSocket()) ?? openNodeSocket;
    this.#socket = await open(this.#endpoint, this.#events).catch((cause: NodeJS.ErrnoException) => {
      throw new Error(BIND_ERRORS[cause.code ?? ''] ?? cause.message, { cause });
    });
  }

  /** The answers to one burst of reads go together, so a peer is woken once for all of them. */
  send(to: Peer, bytes: Uint8Array): void {
    if (!this.#socket) return;
    if (this.#outgoing.length === MOST_WAITING)
      this.#events.unsent(to, 'too many datagrams are waiting for the network');
    else if (this.#outgoing.push({ to, bytes }) === 1) setImmediate(this.#flush);
  }

  /** Whether a datagram sent there would come back to this socket. */
  isSelf({ address, port }: UdpEndpoint): boolean {
    if (port !== this.#endpoint.port) return false;
    if (this.#endpoint.address.some((byte) => byte !== 0))
      return sameAddress(address, this.#endpoint.address);
    return isLoopback(address) || this.#interfaceAddresses.some((own) => sameAddress(own, address));
  }

  close(): void {
    this.#flush();
    this.#socket?.close();
    this.#socket = undefined;
  }

  readonly #flush = (): void => {
    if (!this.#socket) return;
    this.#outgoing.splice(0, this.#socket.send(this.#outgoing));
    if (this.#outgoing.length > 0) setTimeout(this.#flush, FULL_BUFFER_WAIT_MS);
  };
}
