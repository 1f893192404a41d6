import { ALWAYS_DISCOVER, anyAddress, Ipv6, ipOptions, Socket, Udp } from '@underpass/linux';

/** Flows are spread over this many outer source ports. */
const SOURCE_PORTS = 16;
const SEND_BUFFER_BYTES = 2 * 1024 * 1024;
/** The sender supplies the IP header. */
const RAW_IP = 255;

/** The sockets that send in one IP version. Each message names its own source address. */
export class SendingSockets {
  readonly udp = new Map<number, Socket>();
  readonly raw: Socket | undefined;
  readonly supportsGso: boolean;

  constructor(version: number, needsRaw: boolean) {
    const sockets = Array.from({ length: SOURCE_PORTS }, () => Socket.udp(version));
    for (const socket of sockets) {
      socket.setBuffers(SEND_BUFFER_BYTES, 0);
      socket.set(ipOptions(version).mtuDiscovery, ALWAYS_DISCOVER);
      // Compact LISP sends from a whole prefix.
      if (version === 6) socket.trySet(Ipv6.freeBind, 1);
      socket.bind(anyAddress(version), 0);
      this.udp.set(socket.port, socket);
    }
    this.supportsGso = sockets.every((socket) => socket.trySet(Udp.segment, 0));
    this.raw = needsRaw ? Socket.raw(version, RAW_IP) : undefined;
    this.raw?.setBuffers(SEND_BUFFER_BYTES, 0);
  }

  close(): void {
    for (const socket of this.udp.values()) socket.close();
    this.raw?.close();
  }
}
