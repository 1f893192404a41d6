import { Protocol } from '@underpass/codecs/wire';
import {
  ALWAYS_DISCOVER,
  anyAddress,
  ErrorQueues,
  Generic,
  type IcmpError,
  Ipv6,
  ipOptions,
  REFUSE_ALL,
  Socket,
  Udp,
} from '@underpass/linux';
import { SendQueue } from './send-queue.ts';

/** Flows are spread over this many outer source ports. */
const SOURCE_PORTS = 16;
const SEND_BUFFER_BYTES = 2 * 1024 * 1024;
/** ICMP errors wait in the receive buffer. */
const ERROR_BUFFER_BYTES = 128 * 1024;
/** The sender supplies the IP header. */
const RAW_IP = 255;

/** The sockets that send in one IP version, each with its queue. Each message names its own source address. */
export class SendingSockets {
  /** By source port. */
  readonly udp = new Map<number, SendQueue>();
  readonly supportsGso: boolean;
  raw: SendQueue | undefined;
  readonly #version: number;
  readonly #all: Socket[] = [];
  #errors: ErrorQueues;

  constructor(version: number) {
    this.#version = version;
    for (let count = 0; count < SOURCE_PORTS; count++) {
      const socket = this.#adopt(Socket.udp(version));
      socket.set(ipOptions(version).mtuDiscovery, ALWAYS_DISCOVER);
      // Compact LISP sends from a whole prefix.
      if (version === 6) socket.trySet(Ipv6.freeBind, 1);
      socket.bind(anyAddress(version), 0);
      this.udp.set(socket.port, new SendQueue(socket, false));
    }
    this.supportsGso = this.#all.every((socket) => socket.trySet(Udp.segment, 0));
    this.#errors = new ErrorQueues(this.#all.slice(), version);
  }

  openRaw(): void {
    if (this.raw) return;
    this.raw = new SendQueue(this.#adopt(Socket.raw(this.#version, RAW_IP)), true);
    if (this.#version === 6) this.raw.socket.trySet(Ipv6.freeBind, 1);
    // An ICMP error goes to the sockets of the protocol that it quotes.
    this.#adopt(Socket.raw(this.#version, Protocol.gre));
    this.#errors = new ErrorQueues(this.#all.slice(), this.#version);
  }

  takeErrors(): IcmpError[] {
    return this.#errors.read();
  }

  close(): void {
    for (const socket of this.#all) socket.close();
  }

  #adopt(socket: Socket): Socket {
    this.#all.push(socket);
    socket.setBuffers(SEND_BUFFER_BYTES, ERROR_BUFFER_BYTES);
    socket.attach(Generic.filter, REFUSE_ALL);
    return socket;
  }
}
