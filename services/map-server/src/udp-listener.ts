import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { type Address, formatAddress, parseAddress } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import type { UdpEndpoint } from '@underpass/topology';
import { isLoopback, type Peer } from './peer.ts';

export interface UdpEvents {
  datagram(bytes: Uint8Array, from: Peer): void;
  error(error: Error): void;
}

const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;
const MOST_CACHED_HOSTS = 4096;
/** How a dual-stack socket spells an IPv4 address. */
const MAPPED = '::ffff:';

const BIND_ERRORS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'the port needs privilege',
};

export class UdpListener {
  readonly #endpoint: UdpEndpoint;
  readonly #socket: Socket;
  readonly #isIpv6: boolean;
  readonly #addresses = new Map<string, Address>();
  readonly #interfaceAddresses = Object.values(networkInterfaces()).flatMap((list = []) =>
    list.map(({ address }) => parseAddress(address)),
  );
  readonly #outgoing: { to: Peer; bytes: Uint8Array }[] = [];
  #closed = false;

  constructor(endpoint: UdpEndpoint) {
    this.#endpoint = endpoint;
    this.#isIpv6 = endpoint.address.length === 16;
    this.#socket = createSocket({
      type: this.#isIpv6 ? 'udp6' : 'udp4',
      recvBufferSize: RECEIVE_BUFFER_BYTES,
      // Every target is a literal address, and the default lookup would put each send off to the next tick.
      lookup: (host, _options, found) => found(null, host, this.#isIpv6 ? 6 : 4),
    });
  }

  async listen(events: UdpEvents): Promise<void> {
    const listening = once(this.#socket, 'listening');
    this.#socket.bind(this.#endpoint.port, formatAddress(this.#endpoint.address));
    await listening.catch((cause: NodeJS.ErrnoException) => {
      throw new Error(BIND_ERRORS[cause.code ?? ''] ?? cause.message, { cause });
    });
    this.#socket.on('error', events.error);
    this.#socket.on('message', (bytes, remote) => events.datagram(bytes, this.#peerOf(remote)));
  }

  /** The answers to one burst of reads go together, so a peer is woken once for all of them. */
  send(to: Peer, bytes: Uint8Array): void {
    if (!this.#closed && this.#outgoing.push({ to, bytes }) === 1) setImmediate(this.#flush);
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
    if (!this.#closed) this.#socket.close();
    this.#closed = true;
  }

  readonly #flush = (): void => {
    for (const { to, bytes } of this.#outgoing.splice(0)) {
      const mapping = this.#isIpv6 && to.address.length === 4 ? MAPPED : '';
      this.#socket.send(bytes, to.port, to.host ?? mapping + formatAddress(to.address));
    }
  };

  #peerOf({ address: host, port }: RemoteInfo): Peer {
    let address = this.#addresses.get(host);
    if (address === undefined) {
      if (this.#addresses.size >= MOST_CACHED_HOSTS) this.#addresses.clear();
      const withoutZone = host.replace(/%.*/, '');
      address = parseAddress(
        host.startsWith(MAPPED) && host.includes('.') ? host.slice(MAPPED.length) : withoutZone,
      );
      this.#addresses.set(host, address);
    }
    return { via: 'udp', address, port, host };
  }
}
