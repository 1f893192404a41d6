// The tester's side of ARP and neighbour discovery, for tunnels that carry frames.

import { type Address, parseAddress } from '@underpass/codecs';
import { ethernetFrame, neighbours, sameAddress } from '@underpass/codecs/wire';
import type { Hosts } from './target.ts';

/** The same in every run, so that what the peer has learned stays true. */
const OUR_MAC = parseAddress('02:55:50:00:00:0c');

export function frameOf(mac: Address, packet: Buffer): Buffer {
  return ethernetFrame({ source: OUR_MAC, destination: mac }, packet);
}

/** A frame that asks for the next hop's MAC address. */
export function question({ from, nextHop }: Hosts): Buffer {
  return neighbours.question({ address: from, mac: OUR_MAC }, nextHop);
}

/** A frame that tells the asker our MAC address, if it asks for an address of ours. */
export function answerTo(asker: neighbours.Announcement, hosts: readonly Hosts[]): Buffer | undefined {
  const { address, wanted } = asker;
  // One who has no address yet is checking for a duplicate, and has no use for ours.
  const isAsked = wanted && address.some(Boolean) && hosts.some(({ from }) => sameAddress(from, wanted));
  return isAsked ? neighbours.answer({ address: wanted, mac: OUR_MAC }, asker) : undefined;
}
