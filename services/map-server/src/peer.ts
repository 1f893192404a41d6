// Who a datagram came from, and where answers to it may go.

import { type Address, formatAddress } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import { formatUdpEndpoint, type UdpEndpoint } from '@underpass/topology';

export interface Peer extends UdpEndpoint {
  /** On the fabric an address is only a name; no socket is ever opened toward it. */
  readonly via: 'fabric' | 'udp';
  /** The address as text, where the socket has already supplied it. */
  readonly host?: string | undefined;
  /** The index of a link-local address's interface, where the socket gives that instead of a zone in `host`. */
  readonly scope?: number | undefined;
}

export type Send = (to: Peer, bytes: Uint8Array) => void;

const IPV4_LOOPBACK_NETWORK = 127;
const IPV6_LOOPBACK = Uint8Array.from({ length: 16 }, (_, index) => (index === 15 ? 1 : 0));

export function isLoopback(address: Address): boolean {
  return address.length === 4 ? address[0] === IPV4_LOOPBACK_NETWORK : sameAddress(address, IPV6_LOOPBACK);
}

/**
 * Where to reach a peer whose message named its own addresses: ITR-RLOCs or locators. A named address is
 * believed only if the datagram came from it, or if both are on this host. Otherwise the datagram's source is
 * used, which works through a NAT and lets nobody aim the server at a third party.
 */
export function reach(source: Peer, named: readonly { address: Address | undefined }[], port: number): Peer {
  if (source.via === 'fabric' || port === 0) return source;
  let local: Address | undefined;
  for (const { address } of named) {
    if (address?.length !== source.address.length) continue;
    if (sameAddress(address, source.address)) return port === source.port ? source : { ...source, port };
    if (isLoopback(address)) local ??= address;
  }
  return local && isLoopback(source.address) ? { via: 'udp', address: local, port } : source;
}

export function hostOf(peer: Peer): string {
  return peer.host ?? formatAddress(peer.address);
}

export function describePeer(peer: Peer): string {
  return `${formatUdpEndpoint(peer)}${peer.via === 'fabric' ? ' on the broker' : ''}`;
}
