import type { Address } from '@underpass/codecs';
import { Port } from '@underpass/codecs/wire';
import { ipOptions, Socket, versionOf } from '@underpass/linux';

/** For a locator to which there is no route yet. */
export const ASSUMED_MTU = 1500;

/** What the kernel knows of the path, from its routes and from ICMP. Undefined if it has no route. */
export function pathMtu(destination: Address): number | undefined {
  const version = versionOf(destination);
  const socket = Socket.udp(version);
  const mtu = socket.connect(destination, Port.lisp) ? socket.get(ipOptions(version).mtu) : undefined;
  socket.close();
  return mtu;
}
