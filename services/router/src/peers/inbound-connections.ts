import { type Address, formatAddress } from '@underpass/codecs';
import { Protocol, sameAddress } from '@underpass/codecs/wire';
import type { Outer, Tunnel } from '@underpass/dataplane';
import type { GteWriter } from '@underpass/gte/sockets';
import { PrefixTrie } from '@underpass/mapping';
import type { Peer } from './peer.ts';

/** A GTE connection on which packets arrive. */
export interface PeerConnection {
  /** For a `dialOnly` peer, this has the RLOC that the peer named in place of `remote`. */
  readonly outer: Outer;
  readonly remote: Address;
  /** The `dialOnly` peer that opened it. */
  readonly caller: Peer | undefined;
  readonly isOpen: boolean;
  readonly hasCertificate: boolean;
  /** It takes only messages that have a length of four bytes and no template. */
  readonly writer: GteWriter;
  /** Frames the answers to the probes that come on it. */
  answers: Tunnel | undefined;
  close(): void;
}

/** The connections on which one site's `dialOnly` peers are reached. */
export class InboundConnections {
  /** One for each pair of locators. The one that was probed last comes first. */
  readonly #connections = new Map<Peer, PeerConnection[]>();
  /** By the address that the NAT gives them. */
  #byAddress = new PrefixTrie<Peer | 'several'>();

  /**
   * Takes a connection on which its caller has just sent a probe, and so has passed any GUE secret. Returns whether
   * the caller is new at that address.
   */
  adopt(peer: Peer, connection: PeerConnection): boolean {
    const former = this.#connections.get(peer) ?? [];
    const others = former.filter(({ outer }) => !sameAddress(endsOf(outer), endsOf(connection.outer)));
    this.#connections.set(peer, [connection, ...others]);
    if (former.includes(connection)) return false;
    this.#index();
    return !former.some(({ remote }) => sameAddress(remote, connection.remote));
  }

  /** After a reload. */
  keepOnly(peers: readonly Peer[]): void {
    for (const [peer, connections] of this.#connections) {
      if (peer.site.dialOnly && peers.includes(peer)) continue;
      for (const connection of connections) connection.close();
      this.#connections.delete(peer);
    }
    this.#index();
  }

  /** Any open one, unless it must join the locators of `tunnel`. */
  connectionTo(peer: Peer, tunnel?: Tunnel): PeerConnection | undefined {
    for (const connection of this.#connections.get(peer) ?? []) {
      if (connection.isOpen && (!tunnel || isReverse(tunnel, connection.outer))) return connection;
    }
    return undefined;
  }

  addressOf(peer: Peer): string | undefined {
    const connection = this.connectionTo(peer);
    return connection && formatAddress(connection.remote);
  }

  /** Whose datagram this is. Sites behind one address cannot be told apart, so their probes fail and they use GTE. */
  senderOf({ addresses, addressLength, protocol }: Outer): Peer | undefined {
    const found = this.#byAddress.lookup(0, addresses, 0, addressLength);
    return found && found !== 'several' && protocol !== Protocol.tcp && this.connectionTo(found)
      ? found
      : undefined;
  }

  #index(): void {
    this.#byAddress = new PrefixTrie();
    for (const [peer, connections] of this.#connections) {
      for (const { remote: address } of connections.filter(({ isOpen }) => isOpen)) {
        const key = { instance: 0, address, length: address.length * 8 };
        this.#byAddress.set(key, (this.#byAddress.get(key) ?? peer) === peer ? peer : 'several');
      }
    }
  }
}

const endsOf = ({ addresses, addressLength }: Outer): Address => addresses.subarray(0, 2 * addressLength);

function isReverse({ addresses }: Tunnel, { addressView, addressLength }: Outer): boolean {
  const length = 2 * addressLength;
  if (addresses.byteLength !== length) return false;
  for (let at = 0; at < length; at += 4) {
    if (addresses.getInt32(at) !== addressView.getInt32((at + addressLength) % length)) return false;
  }
  return true;
}
