// The sockets on which a site's UDP and GRE planes arrive.

import { type Address, formatAddress } from '@underpass/codecs';
import { Port, Protocol } from '@underpass/codecs/wire';
import { PLANES, type SiteSettings } from '@underpass/dataplane';
import { anyAddress, Generic, Ipv6, ipOptions, Socket, Udp, versionOf } from '@underpass/linux';
import { compactPrefixes } from '../site.ts';

const RECEIVE_BUFFER_BYTES = 8 * 1024 * 1024;

export interface ListeningSocket {
  readonly socket: Socket;
  /** All zeros if it listens on every address. */
  readonly address: Address;
  /** 0 for GRE. */
  readonly port: number;
  readonly gro: boolean;
}

export function listenOnLocators(site: SiteSettings, gro: boolean): ListeningSocket[] {
  const planes = site.planes.map((name) => PLANES[name]).filter(({ protocol }) => protocol !== Protocol.tcp);
  return [...new Set(planes.map(({ port }) => port))].flatMap((port) =>
    addressesFor(site, port).flatMap((address) => {
      const listener = open(address, port, gro);
      listener.socket.bind(address, port);
      const peers = port !== 0 && versionOf(address) === 6 ? site.zeroChecksumPeers : [];
      return [listener, ...peers.map((peer) => listenForZeroChecksums(listener, peer))];
    }),
  );
}

/** No socket can bind a prefix, so compact LISP takes its port on every IPv6 address. */
function addressesFor(site: SiteSettings, port: number): readonly Address[] {
  if (port !== Port.lisp || compactPrefixes(site).length === 0) return site.rlocs;
  return [...site.rlocs.filter((address) => versionOf(address) === 4), anyAddress(6)];
}

function open(address: Address, port: number, gro: boolean): ListeningSocket {
  const version = versionOf(address);
  const socket = port === 0 ? Socket.raw(version, Protocol.gre) : Socket.udp(version);
  socket.setBuffers(0, RECEIVE_BUFFER_BYTES);
  socket.set(ipOptions(version).receiveTrafficClass, 1);
  socket.set(ipOptions(version).receiveTtl, 1);
  if (version === 6) socket.set(Ipv6.receivePacketInfo, 1);
  return { socket, address, port, gro: gro && port !== 0 && socket.trySet(Udp.gro, 1) };
}

/**
 * A socket cannot tell whether a datagram had a checksum, so the peer gets one of its own that does without.
 * Connected to port 0, it matches the peer's address and any port.
 */
function listenForZeroChecksums(main: ListeningSocket, peer: Address): ListeningSocket {
  const listener = open(main.address, main.port, main.gro);
  const { socket } = listener;
  main.socket.set(Generic.reuseAddress, 1);
  socket.set(Generic.reuseAddress, 1);
  socket.set(Udp.acceptZeroChecksum6, 1);
  socket.bind(main.address, main.port);
  if (!socket.connect(peer, 0))
    throw new Error(`there is no route to ${formatAddress(peer)}, of zeroChecksumPeers`);
  return listener;
}
