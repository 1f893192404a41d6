import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { type Address, formatAddress, parseAddress } from '@underpass/codecs';
import { Port, sameAddress } from '@underpass/codecs/wire';
import { anyAddress, versionOf } from '@underpass/linux';
import type { Datagram, Endpoint } from '@underpass/mapping';
import type { OneToOneNat } from './nat.ts';

/** A UDP socket for LISP control messages on each of the served sites' locators, all with the same port. */
export class ControlSockets {
  port: number;
  onDatagram: (datagram: Datagram) => void = () => {};
  readonly #sockets = new Map<string, Socket>();
  readonly #sending = new Set<Promise<unknown>>();

  readonly #nat: OneToOneNat;

  /** Takes port 4342, unless a map-server on this host wants it. `locators` are as the host has them, here and below. */
  constructor(locators: readonly Address[], mapServers: readonly Endpoint[], nat: OneToOneNat) {
    const isShared = mapServers.some(
      ({ address, port }) => port === Port.lispControl && sharesHost(nat.bindOf(address), locators),
    );
    this.port = isShared ? 0 : Port.lispControl;
    this.#nat = nat;
  }

  /** Leaves those alone that are open. */
  async open(locators: readonly Address[]): Promise<void> {
    for (const address of locators) if (!this.#sockets.has(formatAddress(address))) await this.#bind(address);
  }

  /** Control messages are repeated until they are answered, so a failure needs no handling. */
  readonly send = ({ from, to, bytes }: Datagram): void => {
    const socket = this.#sockets.get(formatAddress(this.#nat.bindOf(from.address)));
    // A NAT need not let a host reach its own public address, where a map-server may listen.
    const host = formatAddress(this.#nat.bindOf(to.address));
    if (!socket || to.port === 0) return;
    // It may be called from a `watch`.
    const sending: Promise<unknown> = new Promise((resolve) => {
      setImmediate(() => socket.send(bytes, to.port, host, resolve));
    }).then(() => this.#sending.delete(sending));
    this.#sending.add(sending);
  };

  /** What has been sent leaves first. */
  async keepOnly(locators: readonly Address[]): Promise<void> {
    const wanted = new Set(locators.map(formatAddress));
    const unwanted = [...this.#sockets].filter(([host]) => !wanted.has(host));
    for (const [host] of unwanted) this.#sockets.delete(host);
    await Promise.all(this.#sending);
    for (const [, socket] of unwanted) socket.close();
  }

  async #bind(address: Address): Promise<void> {
    const host = formatAddress(address);
    const socket = createSocket(versionOf(address) === 4 ? 'udp4' : 'udp6');
    await once(socket.bind(this.port, host), 'listening').catch((cause: NodeJS.ErrnoException) => {
      socket.close();
      if (cause.code === 'EADDRNOTAVAIL')
        throw new Error(
          `cannot bind ${host}: this host has no such address, and a site's RLOCs must be its router's own; behind a one-to-one NAT, write { address: PUBLIC, bind: PRIVATE }`,
        );
      throw new Error(`cannot bind UDP port ${this.port} of ${host}, for LISP control: ${cause.message}`, {
        cause,
      });
    });
    // A failed read loses one message, which will be repeated.
    socket.on('error', () => {});
    this.port = socket.address().port;
    socket.on('message', (bytes, sender) => {
      const source = this.#nat.publicOf(parseAddress(sender.address.replace(/%.*/, '')));
      const to = { address: this.#nat.publicOf(address), port: this.port };
      this.onDatagram({ from: { address: source, port: sender.port }, to, bytes });
    });
    this.#sockets.set(host, socket);
  }
}

function sharesHost(mapServer: Address, locators: readonly Address[]): boolean {
  return [...locators, anyAddress(4), anyAddress(6)].some((address) => sameAddress(address, mapServer));
}
