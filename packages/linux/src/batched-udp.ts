// A bound UDP socket that moves many datagrams in each system call, where `node:dgram` moves one.

import { constants } from 'node:os';
import type { Address } from '@underpass/codecs';
import { ip } from '@underpass/codecs/wire';
import { Inbox } from './inbox.ts';
import { errno, type Watch, watch } from './libc.ts';
import { NativeMemory } from './native-memory.ts';
import { Outbox } from './outbox.ts';
import { Socket } from './socket.ts';
import { type SocketEndpoint, versionOf } from './socket-address.ts';
import { Generic, Ipv6 } from './socket-options.ts';

const MESSAGES_A_CALL = 32;
/** Any datagram fits. The odd cache line keeps the buffers' first bytes from competing for one cache set. */
const STRIDE = ip.MAX_LENGTH + 1 + 64;

export interface Datagram {
  readonly to: SocketEndpoint;
  readonly bytes: Uint8Array;
}

export class BatchedUdpSocket {
  readonly #socket: Socket;
  readonly #version: number;
  readonly #received = new NativeMemory(MESSAGES_A_CALL * STRIDE);
  readonly #inbox: Inbox;
  readonly #sending = new NativeMemory(ip.MAX_LENGTH);
  readonly #outbox = new Outbox(MESSAGES_A_CALL, 1);
  #watch: Watch | undefined;

  /** As in `node:dgram`, a socket that is bound to `::` also serves IPv4. Throws a `SystemError` if it cannot bind. */
  constructor(address: Address, port: number, receiveBufferBytes: number) {
    const first = this.#received.address;
    this.#inbox = new Inbox(
      Array.from({ length: MESSAGES_A_CALL }, (_, index) => first + index * STRIDE),
      ip.MAX_LENGTH,
    );
    this.#version = versionOf(address);
    this.#socket = Socket.udp(this.#version);
    try {
      if (this.#version === 6) this.#socket.set(Ipv6.only, 0);
      this.#socket.set(Generic.receiveBuffer, receiveBufferBytes);
      this.#socket.bind(address, port);
    } catch (error) {
      this.#socket.close();
      throw error;
    }
  }

  /** Hands over each datagram as a copy that the callback may keep. */
  listen(onDatagram: (bytes: Uint8Array, from: SocketEndpoint) => void, onBroken: () => void): void {
    const read = (): void => {
      const count = this.#watch ? this.#inbox.receive(this.#socket.fd) : 0;
      for (let index = 0; index < count; index++) {
        const start = index * STRIDE;
        const bytes = Buffer.from(this.#received.bytes.subarray(start, start + this.#inbox.lengthAt(index)));
        onDatagram(bytes, this.#inbox.senderAt(index, this.#version));
      }
    };
    // Node would not run the callback's promises straight after a watch's call.
    this.#watch = watch(this.#socket.fd, () => setImmediate(read), onBroken);
  }

  /** Returns how many it sent or reported as refused. The rest found the socket's buffer full, and can be tried again. */
  send<Item extends Datagram>(
    datagrams: readonly Item[],
    onRefused: (datagram: Item, code: number) => void,
  ): number {
    let next = 0;
    while (next < datagrams.length) {
      const datagram = datagrams[next] as Item;
      if (datagram.bytes.length > ip.MAX_LENGTH) {
        onRefused(datagram, constants.errno.EMSGSIZE);
        next++;
        continue;
      }
      const sent = this.#sendFrom(datagrams, next);
      const code = sent > 0 ? 0 : errno();
      if (code === constants.errno.EAGAIN) break;
      if (code !== 0) onRefused(datagram, code);
      next += Math.max(1, sent);
    }
    return next;
  }

  close(): void {
    this.#watch?.close();
    this.#watch = undefined;
    this.#socket.close();
  }

  /** Makes one system call for as many as fit it, and returns its result. */
  #sendFrom(datagrams: readonly Datagram[], first: number): number {
    const outbox = this.#outbox;
    const memory = this.#sending;
    let used = 0;
    for (let index = first; index < datagrams.length && !outbox.isFull; index++) {
      const { to, bytes } = datagrams[index] as Datagram;
      if (used + bytes.length > memory.bytes.length) break;
      memory.bytes.set(bytes, used);
      outbox.beginTo(to);
      outbox.addPart(memory.address + used, bytes.length);
      used += bytes.length;
    }
    return outbox.send(this.#socket.fd);
  }
}
