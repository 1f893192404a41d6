import type { Address } from '@underpass/codecs';
import { Port } from '@underpass/codecs/wire';
import { Ipv6, ipOptions, Socket, versionOf } from '@underpass/linux';

/** For a locator to which there is no route yet. */
export const ASSUMED_MTU = 1500;

/**
 * What the kernel knows of the path, from its routes and from ICMP. Undefined if it has no route, or cannot say.
 * `source` is the address that the packets leave from, by which a routing rule may choose another uplink.
 */
export function pathMtu(destination: Address, source: Address): number | undefined {
  const version = versionOf(destination);
  let socket: Socket | undefined;
  try {
    socket = Socket.udp(version);
    // Compact LISP sends from a whole prefix.
    if (version === 6) socket.trySet(Ipv6.freeBind, 1);
    socket.bind(source, 0);
    return socket.connect(destination, Port.lisp) ? socket.get(ipOptions(version).mtu) : undefined;
  } catch {
    // The host lacks the source address, or connections have used up the descriptors.
    return undefined;
  } finally {
    socket?.close();
  }
}
