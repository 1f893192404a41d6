// What ICMP says about the datagrams that a socket has sent: IP_RECVERR in ip(7).

import type { Address } from '@underpass/codecs';
import { libc } from './libc.ts';
import { Control, Message, Slot } from './message-layout.ts';
import { NativeMemory } from './native-memory.ts';
import type { Socket } from './socket.ts';
import { addressField, addressLength, PORT_FIELD, SOCKET_ADDRESS_LENGTH } from './socket-address.ts';
import { ipOptions } from './socket-options.ts';

export interface IcmpError {
  /** EMSGSIZE for "too big", ECONNREFUSED for "port unreachable", and so on. */
  readonly errno: number;
  /** Where the datagram was going. The port is 0 for a raw socket. */
  readonly destination: Address;
  readonly port: number;
  readonly socket: Socket;
}

/** struct sock_extended_err. */
const Extended = { errno: 0, origin: 4 } as const;
const ICMP_ORIGINS = [2, 3];
const MSG_ERRQUEUE = 0x2000;
/** struct pollfd. An error is reported whatever events are asked for. */
const Poll = { fd: 0, happened: 6, size: 8 } as const;
const MOST_AT_ONCE = 1024;

/**
 * Turns error reports on for some sockets of one IP version. Their sends then fail when a queue on the host
 * drops the datagram, and also once after each ICMP error, until `read` has taken it.
 */
export class ErrorQueues {
  readonly #sockets: readonly Socket[];
  readonly #version: number;
  readonly #polls: Buffer;
  readonly #message = new NativeMemory(Message.size);
  readonly #slot = new NativeMemory(Slot.size);

  constructor(sockets: readonly Socket[], version: number) {
    this.#sockets = sockets;
    this.#version = version;
    this.#polls = Buffer.alloc(sockets.length * Poll.size);
    for (const [index, socket] of sockets.entries()) {
      socket.set(ipOptions(version).receiveErrors, 1);
      this.#polls.writeInt32LE(socket.fd, index * Poll.size + Poll.fd);
    }
    this.#message.setPointer(Message.name, this.#slot.address + Slot.name);
    this.#message.setPointer(Message.control, this.#slot.address + Slot.control);
  }

  /** Empties the queues. */
  read(): IcmpError[] {
    if (libc.poll(this.#polls, this.#sockets.length, 0) <= 0) return [];
    return this.#sockets
      .filter((_, index) => this.#polls.readUInt16LE(index * Poll.size + Poll.happened) !== 0)
      .flatMap((socket) => [...this.#errorsOf(socket)]);
  }

  *#errorsOf(socket: Socket): Generator<IcmpError> {
    const slot = this.#slot;
    const extended = Slot.control + Control.data;
    const address = Slot.name + addressField(this.#version);
    for (let count = 0; count < MOST_AT_ONCE; count++) {
      this.#message.setInt(Message.nameLength, SOCKET_ADDRESS_LENGTH);
      this.#message.setInt(Message.controlLength, Slot.size - Slot.control);
      if (libc.recvmmsg(socket.fd, this.#message.address, 1, MSG_ERRQUEUE, 0) <= 0) return;
      if (!ICMP_ORIGINS.includes(slot.view.getUint8(extended + Extended.origin))) continue;
      yield {
        errno: slot.getInt(extended + Extended.errno),
        destination: slot.bytes.slice(address, address + addressLength(this.#version)),
        port: slot.view.getUint16(Slot.name + PORT_FIELD),
        socket,
      };
    }
  }
}
