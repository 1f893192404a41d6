import type { Address } from '@underpass/codecs';
import { Port } from '@underpass/codecs/wire';
import { ipOptions, Socket, versionOf } from '@underpass/linux';

/** For a locator to which there is no route yet. */
export const ASSUMED_MTU = 1500;

/** What the kernel knows of the path, from its routes and from ICMP. Undefined if it has no route, or cannot say. */
export function pathMtu(destination: Address): number | undefined {
  const version = versionOf(destination);
  let socket: Socket | undefined;
  try {
    socket = Socket.udp(version);
    return socket.connect(destination, Port.lisp) ? socket.get(ipOptions(version).mtu) : undefined;
  } catch {
    // The host lacks the address family, or connections have used up the descriptors.
    return undefined;
  } finally {
    socket?.close();
  }
}
