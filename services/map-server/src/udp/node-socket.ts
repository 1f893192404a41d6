// The socket that works wherever Node does. It makes a system call for each datagram.

import { createSocket, type RemoteInfo } from 'node:dgram';
import { once } from 'node:events';
import { type Address, formatAddress, parseAddress } from '@underpass/codecs';
import type { Peer } from '../peer.ts';
import { cannotSend, type OpenSocket, RECEIVE_BUFFER_BYTES } from './socket.ts';

const MOST_CACHED_HOSTS = 4096;
/** How a dual-stack socket spells an IPv4 address. */
const MAPPED = '::ffff:';

export const openNodeSocket: OpenSocket = async (endpoint, events) => {
  const isIpv6 = endpoint.address.length === 16;
  const addresses = new Map<string, Address>();
  const socket = createSocket({
    type: isIpv6 ? 'udp6' : 'udp4',
    recvBufferSize: RECEIVE_BUFFER_BYTES,
    // Every target is a literal address, and the default lookup would put each send off to the next tick.
    lookup: (host, _options, found) => found(null, host, isIpv6 ? 6 : 4),
  });
  const listening = once(socket, 'listening');
  socket.bind(endpoint.port, formatAddress(endpoint.address));
  await listening.catch((error: unknown) => {
    socket.close();
    throw error;
  });
  socket.on('error', events.error);
  socket.on('message', (bytes, remote) => events.datagram(bytes, peerOf(remote, addresses)));
  return {
    send(datagrams) {
      for (const { to, bytes } of datagrams) {
        const host = to.host ?? (isIpv6 && to.address.length === 4 ? MAPPED : '') + formatAddress(to.address);
        socket.send(bytes, to.port, host, (error: NodeJS.ErrnoException | null) => {
          if (error) events.unsent(to, cannotSend(error.code));
        });
      }
      return datagrams.length;
    },
    close: () => socket.close(),
  };
};

/** `addresses` keeps the hosts that have been parsed before. */
function peerOf({ address: host, port }: RemoteInfo, addresses: Map<string, Address>): Peer {
  let address = addresses.get(host);
  if (address === undefined) {
    if (addresses.size >= MOST_CACHED_HOSTS) addresses.clear();
    const isMapped = host.startsWith(MAPPED) && host.includes('.');
    address = parseAddress(isMapped ? host.slice(MAPPED.length) : host.replace(/%.*/, ''));
    addresses.set(host, address);
  }
  return { via: 'udp', address, port, host };
}
