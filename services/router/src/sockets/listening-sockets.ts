// The sockets on which UDP and GRE planes arrive.

import { type Address, formatAddress } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import { PLANES, portOf, type SiteSettings } from '@underpass/dataplane';
import {
  anyAddress,
  byUdpChecksum,
  Generic,
  Ipv6,
  ipOptions,
  Socket,
  Udp,
  versionOf,
  type Watch,
  watch,
} from '@underpass/linux';

const RECEIVE_BUFFER_BYTES = 8 * 1024 * 1024;

export interface Binding {
  /** All zeros for every address. */
  readonly address: Address;
  /** 0 for GRE. */
  readonly port: number;
}

export interface ListeningSocket extends Binding {
  readonly socket: Socket;
  readonly gro: boolean;
  /** Whether the datagrams that come to it had a UDP checksum. */
  readonly hasChecksum: boolean;
}

interface Listening {
  readonly sockets: readonly ListeningSocket[];
  readonly watches: readonly Watch[];
}

export const keyOf = ({ address, port }: Binding): string => `${formatAddress(address)} ${port}`;

/**
 * Where the site takes its planes of these outer protocols, also on ports that it has just left. It listens for the
 * UDP planes that its secret rules out too, or their packets would be refused unseen.
 */
export function bindingsOf(site: SiteSettings, protocols: readonly number[]): Binding[] {
  const refused = site.planesLeftOut.filter(
    (name) => PLANES[name].protocol === Protocol.udp && !PLANES[name].omitsInnerChecksum,
  );
  const planes = [...site.planes, ...refused].filter((name) => protocols.includes(PLANES[name].protocol));
  return [site.ports, ...(site.formerPorts ?? [])].flatMap((ports) => {
    const compactPorts = planes
      .filter((name) => PLANES[name].omitsInnerChecksum)
      .map((name) => portOf({ ports }, name));
    return planes
      .map((name) => portOf({ ports }, name))
      .flatMap((port) =>
        addressesFor(site, compactPorts.includes(port)).map((address) => ({ address, port })),
      );
  });
}

/** No socket can bind a prefix, so compact LISP takes its port on every IPv6 address. */
function addressesFor(site: SiteSettings, isCompact: boolean): readonly Address[] {
  if (!isCompact) return site.rlocs;
  return [...site.rlocs.filter((address) => versionOf(address) === 4), anyAddress(6)];
}

export interface ListeningOptions {
  readonly gro: boolean;
  readonly onReadable: (socket: ListeningSocket) => void;
  readonly onFailure: (error: Error) => void;
}

export class ListeningSockets {
  readonly #options: ListeningOptions;
  readonly #open = new Map<string, Listening>();
  #dropsOfClosed = 0;

  constructor(options: ListeningOptions) {
    this.#options = options;
  }

  get gro(): boolean {
    return this.#sockets().some(({ gro }) => gro);
  }

  /** What the kernel has discarded at them. */
  get drops(): number {
    return this.#sockets().reduce((sum, { socket }) => sum + socket.drops, this.#dropsOfClosed);
  }

  /** Leaves those alone that are open. */
  open(bindings: readonly Binding[]): void {
    const { onReadable, onFailure } = this.#options;
    const onBroken = (): void => onFailure(new Error('a socket on which tunnel packets arrive has failed'));
    for (const binding of bindings) {
      if (this.#open.has(keyOf(binding))) continue;
      const sockets = this.#listen(binding);
      const watches = sockets.map((each) => watch(each.socket.fd, () => onReadable(each), onBroken));
      this.#open.set(keyOf(binding), { sockets, watches });
    }
  }

  keepOnly(bindings: readonly Binding[]): void {
    const wanted = new Set(bindings.map(keyOf));
    for (const [key, { sockets, watches }] of this.#open) {
      if (wanted.has(key)) continue;
      this.#open.delete(key);
      for (const watched of watches) watched.close();
      for (const { socket } of sockets) {
        this.#dropsOfClosed += socket.drops;
        socket.close();
      }
    }
  }

  #sockets(): ListeningSocket[] {
    return [...this.#open.values()].flatMap(({ sockets }) => sockets);
  }

  /**
   * A socket cannot tell whether a datagram had a checksum, so a port has two, and a filter sorts the datagrams.
   * Neither is connected, so no ICMP error reaches them.
   */
  #listen(binding: Binding): ListeningSocket[] {
    const { address, port } = binding;
    const version = versionOf(address);
    const checked = this.#create(binding, true);
    const sockets = [checked];
    try {
      // Unless it shares the port only once it is bound, a second router could take the port too.
      const isOurs = this.#sockets().some((other) => other.port === port && isWildcard(other, binding));
      if (isOurs) checked.socket.set(Generic.reusePort, 1);
      checked.socket.bind(address, port);
      if (port === 0) return sockets;
      const unchecked = this.#create(binding, false);
      sockets.push(unchecked);
      for (const { socket } of sockets) socket.set(Generic.reusePort, 1);
      if (version === 6) unchecked.socket.set(Udp.acceptZeroChecksum6, 1);
      unchecked.socket.bind(address, port);
      unchecked.socket.attach(Generic.reusePortFilter, byUdpChecksum(version));
      return sockets;
    } catch (error) {
      for (const { socket } of sockets) socket.close();
      throw error;
    }
  }

  #create({ address, port }: Binding, hasChecksum: boolean): ListeningSocket {
    const version = versionOf(address);
    const socket = port === 0 ? Socket.raw(version, Protocol.gre) : Socket.udp(version);
    socket.setBuffers(0, RECEIVE_BUFFER_BYTES);
    socket.set(ipOptions(version).receiveTrafficClass, 1);
    socket.set(ipOptions(version).receiveTtl, 1);
    if (version === 6) socket.set(Ipv6.receivePacketInfo, 1);
    const gro = this.#options.gro && port !== 0 && socket.trySet(Udp.gro, 1);
    return { socket, address, port, gro, hasChecksum };
  }
}

/** Whether one of the two takes every address of the other's family. */
function isWildcard(a: Binding, b: Binding): boolean {
  return a.address.length === b.address.length && [a, b].some(({ address }) => !address.some(Boolean));
}
