import { plainSum, update } from '@underpass/checksum';
import type { Address } from '@underpass/codecs';
import { ip, Protocol, sameAddress, udp } from '@underpass/codecs/wire';
import type { Packet, Tunnel } from '@underpass/dataplane';
import { addressLength } from '@underpass/linux';
import type { Rloc } from '@underpass/topology';

/** Room for the RLOCs of every served site, and for those that they had before a reload. */
const MOST_REMEMBERED = 4096;
/** In UDP, 0 means that there is no checksum. */
const ZERO_AS_SENT = 0xffff;

interface Translation {
  readonly address: Address;
  readonly bind: Address;
  readonly bindView: DataView;
}

/**
 * The served sites' RLOCs that are behind a one-to-one NAT. The engine and the control plane know only the public
 * address, and the sockets swap it for the one that the host has. Both ends of a tunnel therefore see the same
 * addresses, so an HMAC that covers them still holds.
 */
export class OneToOneNat {
  /** The newest comes first. Former RLOCs stay, because they are still accepted for a while. */
  #translations: readonly Translation[] = [];

  learn(rlocs: readonly Rloc[]): void {
    const added = rlocs.flatMap(({ address, bind }) =>
      bind ? { address, bind, bindView: new DataView(bind.buffer, bind.byteOffset, bind.length) } : [],
    );
    const isReplaced = ({ address, bind }: Translation): boolean =>
      rlocs.some((rloc) => sameAddress(rloc.address, address) || sameAddress(rloc.address, bind));
    this.#translations = [...added, ...this.#translations.filter((it) => !isReplaced(it))].slice(
      0,
      MOST_REMEMBERED,
    );
  }

  /** The address to bind for an RLOC. Any other address comes back as it is, here and in `publicOf`. */
  bindOf(rloc: Address): Address {
    for (const { address, bind } of this.#translations) if (sameAddress(address, rloc)) return bind;
    return rloc;
  }

  publicOf(bound: Address): Address {
    for (const { address, bind } of this.#translations) if (sameAddress(bind, bound)) return address;
    return bound;
  }

  /** The address to send from, if it is not the one at `view[at]`. It allocates nothing. */
  bindAt(view: DataView, at: number, length: number): DataView | undefined {
    for (const { address, bindView } of this.#translations) {
      let same = 0;
      while (same < length && address[same] === view.getUint8(at + same)) same++;
      if (same === address.length) return bindView;
    }
    return undefined;
  }

  /** For a finished packet that goes to a raw socket. The kernel writes the IPv4 header's checksum. */
  rewriteSource({ view, start }: Packet, { version, plane }: Tunnel): void {
    const [at, length] = [start + ip.addressesField(version), addressLength(version)];
    const bind = this.bindAt(view, at, length);
    if (!bind) return;
    const field = start + ip.headerLength(version) + udp.Field.checksum;
    if (plane.protocol === Protocol.udp && view.getUint16(field) !== 0) {
      const checksum = update(
        view.getUint16(field),
        plainSum(view, at, at + length),
        plainSum(bind, 0, length),
      );
      view.setUint16(field, checksum || ZERO_AS_SENT);
    }
    for (let word = 0; word < length; word += 4) view.setInt32(at + word, bind.getInt32(word));
  }
}
