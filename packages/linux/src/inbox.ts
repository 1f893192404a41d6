import type { Outer } from '@underpass/dataplane';
import { libc } from './libc.ts';
import { alignControl, Control, Message, Part, Slot } from './message-layout.ts';
import { NativeMemory } from './native-memory.ts';
import {
  addressField,
  copyAddress,
  PORT_FIELD,
  readSocketAddress,
  SOCKET_ADDRESS_LENGTH,
  type SocketEndpoint,
} from './socket-address.ts';
import { Ipv6, ipOptions, Udp } from './socket-options.ts';

/** Messages from one `recvmmsg`, each in a buffer of its own. */
export class Inbox {
  readonly #capacity: number;
  readonly #messages: NativeMemory;
  readonly #slots: NativeMemory;
  readonly #parts: NativeMemory;
  /** The messages whose lengths the kernel has overwritten. */
  #used: number;

  /** `buffers` are addresses, each with room for `length` bytes. */
  constructor(buffers: readonly number[], length: number) {
    this.#capacity = buffers.length;
    this.#used = buffers.length;
    this.#messages = new NativeMemory(buffers.length * Message.size);
    this.#slots = new NativeMemory(buffers.length * Slot.size);
    this.#parts = new NativeMemory(buffers.length * Part.size);
    for (const [index, buffer] of buffers.entries()) {
      const at = index * Message.size;
      const slot = this.#slots.address + index * Slot.size;
      this.#messages.setPointer(at + Message.name, slot + Slot.name);
      this.#messages.setPointer(at + Message.control, slot + Slot.control);
      this.#messages.setPointer(at + Message.parts, this.#parts.address + index * Part.size);
      this.#messages.setInt(at + Message.partCount, 1);
      this.#parts.setPointer(index * Part.size + Part.base, buffer);
      this.#parts.setInt(index * Part.size + Part.length, length);
    }
  }

  /** Returns how many messages came. */
  receive(fd: number): number {
    for (let at = 0; at < this.#used * Message.size; at += Message.size) {
      this.#messages.setInt(at + Message.nameLength, SOCKET_ADDRESS_LENGTH);
      this.#messages.setInt(at + Message.controlLength, Slot.size - Slot.control);
    }
    this.#used = Math.max(0, libc.recvmmsg(fd, this.#messages.address, this.#capacity, 0, 0));
    return this.#used;
  }

  lengthAt(index: number): number {
    return this.#messages.getInt(index * Message.size + Message.length);
  }

  /** `version` is the socket's. This allocates, which `describe` does not. */
  senderAt(index: number, version: number): SocketEndpoint {
    return readSocketAddress(this.#slots.bytes, this.#slots.view, index * Slot.size + Slot.name, version);
  }

  /**
   * Copies what the kernel said of a message's outer headers to `outer`, whose version must be the socket's.
   * Returns the size of the datagrams that UDP GRO joined to make the message, or 0 if it is just one.
   */
  describe(index: number, outer: Outer): number {
    const slots = this.#slots;
    const { version, addressView } = outer;
    const { trafficClass, ttl } = ipOptions(version);
    const slot = index * Slot.size;
    outer.sourcePort = slots.view.getUint16(slot + PORT_FIELD);
    copyAddress(slots.view, slot + addressField(version), addressView, 0, version);

    let segmentSize = 0;
    const end = slot + Slot.control + this.#messages.getInt(index * Message.size + Message.controlLength);
    for (let at = slot + Slot.control; at < end; at += alignControl(slots.getInt(at + Control.length))) {
      const name = slots.getInt(at + Control.name);
      const data = at + Control.data;
      // A socket hears from UDP and from one IP version, and their names do not collide.
      if (name === Udp.gro.name) segmentSize = slots.getInt(data);
      else if (name === trafficClass.name) outer.trafficClass = slots.view.getUint8(data);
      else if (name === ttl.name) outer.ttl = slots.getInt(data);
      else if (name === Ipv6.packetInfo.name)
        copyAddress(slots.view, data, addressView, outer.addressLength, 6);
    }
    return segmentSize;
  }
}
