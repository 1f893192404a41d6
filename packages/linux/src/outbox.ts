import { libc } from './libc.ts';
import { alignControl, Control, Message, Part, Slot } from './message-layout.ts';
import { NativeMemory } from './native-memory.ts';
import {
  addressField,
  copyAddress,
  familyOf,
  PORT_FIELD,
  SCOPE_FIELD,
  SOCKET_ADDRESS_LENGTH,
  type SocketEndpoint,
  versionOf,
} from './socket-address.ts';
import { ipOptions, type SocketOption, Udp } from './socket-options.ts';

/** The lengths of struct in_pktinfo and in6_pktinfo, and where each has the source address. */
const PACKET_INFO_4 = { length: 12, source: 4 } as const;
const PACKET_INFO_6 = { length: 20, source: 0 } as const;

/** Messages for one `sendmmsg`. `begin` starts one, and the other methods add to it. */
export class Outbox {
  count = 0;
  readonly #capacity: number;
  readonly #messages: NativeMemory;
  readonly #slots: NativeMemory;
  readonly #parts: NativeMemory;
  #message = 0;
  #slot = 0;
  #partCount = 0;

  constructor(capacity: number, partsEach: number) {
    this.#capacity = capacity;
    this.#messages = new NativeMemory(capacity * Message.size);
    this.#slots = new NativeMemory(capacity * Slot.size);
    this.#parts = new NativeMemory(capacity * partsEach * Part.size);
    for (let index = 0; index < capacity; index++) {
      const at = index * Message.size;
      const slot = this.#slots.address + index * Slot.size;
      this.#messages.setPointer(at + Message.name, slot + Slot.name);
      this.#messages.setInt(at + Message.nameLength, SOCKET_ADDRESS_LENGTH);
      this.#messages.setPointer(at + Message.control, slot + Slot.control);
    }
  }

  get isFull(): boolean {
    return this.count === this.#capacity;
  }

  /** The message goes to the address at `view[destination]`. */
  begin(version: number, view: DataView, destination: number, port: number): void {
    this.#start(version, port);
    copyAddress(view, destination, this.#slots.view, this.#slot + addressField(version), version);
  }

  /** As `begin`, for an address that does not lie in a packet. A dual-stack socket takes IPv4 addresses as they are. */
  beginTo({ address, port, scope = 0 }: SocketEndpoint): void {
    const version = versionOf(address);
    this.#start(version, port);
    this.#slots.bytes.set(address, this.#slot + addressField(version));
    this.#slots.setInt(this.#slot + SCOPE_FIELD, scope);
  }

  #start(version: number, port: number): void {
    const messages = this.#messages;
    const slots = this.#slots;
    this.#message = this.count * Message.size;
    this.#slot = this.count++ * Slot.size;
    messages.setPointer(this.#message + Message.parts, this.#parts.address + this.#partCount * Part.size);
    messages.setInt(this.#message + Message.partCount, 0);
    messages.setInt(this.#message + Message.controlLength, 0);
    // `fill` would be a call out of JavaScript.
    for (let at = 0; at < Slot.size; at += 8) slots.view.setFloat64(this.#slot + at, 0);
    slots.view.setUint16(this.#slot, familyOf(version), true);
    slots.view.setUint16(this.#slot + PORT_FIELD, port);
  }

  /** The bytes must stay at `address` until `send`. */
  addPart(address: number, length: number): void {
    const at = this.#partCount++ * Part.size;
    this.#parts.setPointer(at + Part.base, address);
    this.#parts.setInt(at + Part.length, length);
    const count = this.#message + Message.partCount;
    this.#messages.setInt(count, this.#messages.getInt(count) + 1);
  }

  setSource(version: number, view: DataView, source: number): void {
    const layout = version === 4 ? PACKET_INFO_4 : PACKET_INFO_6;
    const at = this.#addControl(ipOptions(version).packetInfo, layout.length);
    copyAddress(view, source, this.#slots.view, at + layout.source, version);
  }

  setOption(option: SocketOption, value: number): void {
    this.#slots.setInt(this.#addControl(option, 4), value);
  }

  /** UDP GSO: the kernel or the NIC cuts the message into datagrams of this size. */
  setSegmentSize(size: number): void {
    this.#slots.view.setUint16(this.#addControl(Udp.segment, 2), size, true);
  }

  /** Empties the outbox. Returns how many messages went, or -1 if the first failed. */
  send(fd: number): number {
    const { count } = this;
    this.count = 0;
    this.#partCount = 0;
    return libc.sendmmsg(fd, this.#messages.address, count, 0);
  }

  /** Returns where its data goes. */
  #addControl({ level, name }: SocketOption, length: number): number {
    const used = this.#messages.getInt(this.#message + Message.controlLength);
    const at = this.#slot + Slot.control + used;
    this.#slots.setInt(at + Control.length, Control.data + length);
    this.#slots.setInt(at + Control.level, level);
    this.#slots.setInt(at + Control.name, name);
    this.#messages.setInt(this.#message + Message.controlLength, used + alignControl(Control.data + length));
    return at + Control.data;
  }
}
