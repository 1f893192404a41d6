// IP packets with the headers as they are on the wire: packet(7) to hear them, and raw(7) to send them.

import { type Address, formatAddress } from '@underpass/codecs';
import { EtherType, ip } from '@underpass/codecs/wire';
import { byAddress } from './filters.ts';
import { errno, libc, SystemError, type Watch, watch } from './libc.ts';
import { Control, Message, Part, Slot } from './message-layout.ts';
import { NativeMemory } from './native-memory.ts';
import { Outbox } from './outbox.ts';
import { Socket } from './socket.ts';
import { addressLength, Family, SOCKET_ADDRESS_LENGTH } from './socket-address.ts';
import { Generic } from './socket-options.ts';

const LONGEST_PACKET = 0x20000;
/** IPPROTO_RAW: the sender writes the IP header, in both versions. */
const WITH_HEADER = 255;
const EVERY_ETHER_TYPE = 0x0003;
const AUXILIARY_DATA = { level: 263, name: 8 } as const;
/** TP_STATUS_CSUMNOTREADY, in the first word of the auxiliary data. */
const CHECKSUM_NOT_READY = 0x08;
const OUTGOING = 4;
const MOST_AT_ONCE = 64;

/** struct sockaddr_ll. */
const LinkAddress = { etherType: 2, device: 4, packetType: 10, size: 20 } as const;
/** One message in one piece of memory. */
const Layout = {
  part: Message.size,
  slot: Message.size + Part.size,
  data: Message.size + Part.size + Slot.size,
} as const;

export interface Tapped {
  readonly bytes: Buffer;
  readonly isOutgoing: boolean;
  /** The kernel knows that a checksum is still left to a NIC, as it is on a virtual link. */
  readonly isUnfinished: boolean;
}

/** Hears a device's packets of one IP version before any firewall or check of the kernel does. */
export class PacketTap {
  readonly #socket = Socket.packet();
  readonly #memory = new NativeMemory(Layout.data + LONGEST_PACKET);
  readonly #etherType: number;
  readonly #hear: (packet: Tapped) => void;
  readonly #watch: Watch;

  /** It hears at least the packets from and to `addresses`. `hear` must tell those from any others. */
  constructor(
    device: number,
    version: number,
    addresses: readonly Address[],
    hear: (packet: Tapped) => void,
  ) {
    const memory = this.#memory;
    const { fd } = this.#socket;
    this.#etherType = version === 4 ? EtherType.ipv4 : EtherType.ipv6;
    this.#hear = hear;
    memory.setPointer(Message.name, memory.address + Layout.slot + Slot.name);
    memory.setPointer(Message.control, memory.address + Layout.slot + Slot.control);
    memory.setPointer(Message.parts, memory.address + Layout.part);
    memory.setInt(Message.partCount, 1);
    memory.setPointer(Layout.part + Part.base, memory.address + Layout.data);
    memory.setInt(Layout.part + Part.length, LONGEST_PACKET);

    this.#socket.attach(Generic.filter, byAddress(version, addresses));
    this.#socket.set(AUXILIARY_DATA, 1);
    const name = Buffer.alloc(LinkAddress.size);
    name.writeUInt16LE(Family.packet);
    name.writeUInt16BE(EVERY_ETHER_TYPE, LinkAddress.etherType);
    name.writeInt32LE(device, LinkAddress.device);
    if (libc.bind(fd, name, name.length) < 0) throw new SystemError('listen on a device', errno());
    // A device that has gone gives only silence, which the caller must expect anyway.
    this.#watch = watch(
      fd,
      () => this.#read(setImmediate),
      () => {},
    );
  }

  /** Hands over what has come so far, and then nothing more. */
  close(): void {
    this.#read((hear) => hear());
    this.#watch.close();
    this.#socket.close();
  }

  #read(schedule: (hear: () => void) => void): void {
    const memory = this.#memory;
    for (let count = 0; count < MOST_AT_ONCE; count++) {
      memory.setInt(Message.nameLength, SOCKET_ADDRESS_LENGTH);
      memory.setInt(Message.controlLength, Slot.size - Slot.control);
      if (libc.recvmmsg(this.#socket.fd, memory.address, 1, 0, 0) !== 1) return;
      if (memory.view.getUint16(Layout.slot + LinkAddress.etherType) !== this.#etherType) continue;
      const packet = {
        bytes: Buffer.from(memory.bytes.subarray(Layout.data, Layout.data + memory.getInt(Message.length))),
        isOutgoing: memory.view.getUint8(Layout.slot + LinkAddress.packetType) === OUTGOING,
        isUnfinished: (memory.getInt(Layout.slot + Slot.control + Control.data) & CHECKSUM_NOT_READY) !== 0,
      };
      schedule(() => this.#hear(packet));
    }
  }
}

/** Sends packets as they are given, but for an IPv4 header's length and checksum, which the kernel writes. */
export class PacketSender {
  readonly #socket: Socket;
  readonly #version: number;
  readonly #memory = new NativeMemory(LONGEST_PACKET);
  readonly #outbox = new Outbox(1, 1);

  constructor(version: number) {
    this.#socket = Socket.raw(version, WITH_HEADER);
    this.#version = version;
  }

  send(packet: Uint8Array): void {
    const { bytes, view, address } = this.#memory;
    const length = addressLength(this.#version);
    const destination = ip.addressesField(this.#version) + length;
    bytes.set(packet);
    this.#outbox.begin(this.#version, view, destination, 0);
    this.#outbox.addPart(address, packet.length);
    if (this.#outbox.send(this.#socket.fd) === 1) return;
    const to = formatAddress(packet.subarray(destination, destination + length));
    throw new SystemError(`send ${packet.length} bytes to ${to}`, errno());
  }

  close(): void {
    this.#socket.close();
  }
}
