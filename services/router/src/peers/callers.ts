import { type Address, formatAddress } from '@underpass/codecs';
import { Protocol, sameAddress } from '@underpass/codecs/wire';
import type { Outer, Tunnel } from '@underpass/dataplane';
import { PrefixTrie } from '@underpass/mapping';
import type { GteConnection } from '../sockets/gte-connection.ts';
import type { Peer } from './peer.ts';

/** The connections on which one site's `dialOnly` peers are reached. */
export class Callers {
  /** One for each pair of locators. The one that was probed last comes first. */
  readonly #lines = new Map<Peer, GteConnection[]>();
  /** By the address that the NAT gives them. */
  #byAddress = new PrefixTrie<Peer | 'several'>();

  /**
   * Takes a connection on which its caller has just sent a probe, and so has passed any GUE secret. Returns whether
   * the caller is new at that address.
   */
  adopt(peer: Peer, connection: GteConnection): boolean {
    const former = this.#lines.get(peer) ?? [];
    const others = former.filter(({ outer }) => !sameAddress(endsOf(outer), endsOf(connection.outer)));
    this.#lines.set(peer, [connection, ...others]);
    if (former.includes(connection)) return false;
    this.#index();
    return !former.some(({ remote }) => sameAddress(remote, connection.remote));
  }

  /** After a reload. */
  keepOnly(peers: readonly Peer[]): void {
    for (const [peer, lines] of this.#lines) {
      if (peer.site.dialOnly && peers.includes(peer)) continue;
      for (const line of lines) line.close();
      this.#lines.delete(peer);
    }
    this.#index();
  }

  /** Any open one, unless it must join the locators of `tunnel`. */
  lineTo(peer: Peer, tunnel?: Tunnel): GteConnection | undefined {
    for (const line of this.#lines.get(peer) ?? []) {
      if (line.isOpen && (!tunnel || isReverse(tunnel, line.outer))) return line;
    }
    return undefined;
  }

  addressOf(peer: Peer): string | undefined {
    const line = this.lineTo(peer);
    return line && formatAddress(line.remote);
  }

  /** Whose datagram this is. Sites behind one address cannot be told apart, so their probes fail and they use GTE. */
  senderOf({ addresses, addressLength, protocol }: Outer): Peer | undefined {
    const found = this.#byAddress.lookup(0, addresses, 0, addressLength);
    return found && found !== 'several' && protocol !== Protocol.tcp && this.lineTo(found)
      ? found
      : undefined;
  }

  #index(): void {
    this.#byAddress = new PrefixTrie();
    for (const [peer, lines] of this.#lines) {
      for (const { remote: address } of lines.filter(({ isOpen }) => isOpen)) {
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
