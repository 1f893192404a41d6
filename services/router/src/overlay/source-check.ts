// `checkSource`: a packet must come from a locator of the site that owns its inner source.

import { ethernet, prefixMatches } from '@underpass/codecs/wire';
import type { Arrival, Packet } from '@underpass/dataplane';
import type { Itr } from '@underpass/mapping';
import type { Peer } from '../peers/peer.ts';
import type { PeerTable } from '../peers/peer-table.ts';
import { hasIpEid } from './bridging.ts';

export class SourceCheck {
  readonly #peers: PeerTable;
  readonly #itr: Itr;

  constructor(peers: PeerTable, itr: Itr) {
    this.#peers = peers;
    this.#itr = itr;
  }

  /** For a classified packet. `from` is the peer whose locator it came from. */
  passes(packet: Packet, arrival: Arrival, from: Peer | undefined): boolean {
    const { ip, memory, start } = packet;
    const { instance } = arrival;
    if (packet.kind === 'ethernet') {
      const source = start + ethernet.Field.source;
      const owner = this.#peers.ownerOf(instance, memory.bytes, source, ethernet.ADDRESS_LENGTH);
      if (owner) return owner === from;
      if (!hasIpEid(packet, ip.source)) return from !== undefined;
    }
    const owner = this.#peers.ownerOf(instance, memory.bytes, ip.source, ip.addressLength);
    if (owner) return owner === from || (owner !== 'self' && this.#isMappedThere(packet, arrival));
    // A bridge stands for whatever no other site claims.
    return from?.site.isBridge === true || this.#isMappedThere(packet, arrival);
  }

  /** The map-server may know of a move, or of a site, that the file does not. */
  #isMappedThere({ ip, memory }: Packet, { instance, outer }: Arrival): boolean {
    const locators = this.#itr.locatorsOf(instance, memory.bytes, ip.source, ip.addressLength) ?? [];
    for (const { address, prefixLength } of locators) {
      if (address?.length !== outer.addressLength) continue;
      if (prefixMatches({ address, length: prefixLength ?? address.length * 8 }, outer.addresses, 0))
        return true;
    }
    return false;
  }
}
