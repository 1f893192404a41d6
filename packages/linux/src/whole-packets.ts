// IP packets with the headers as they are on the wire: packet(7) to hear them, and raw(7) to send them.

import { type Address, formatAddress } from '@underpass/codecs';
import { EtherType, ip } from '@underpass/codecs/wire';
import { byAddress, type Program } from './filters.ts';
import { errno, libc, SystemError, type Watch, watch } from './libc.ts';
import { alignControl, Control, Message, Part, Slot } from './message-layout.ts';
import { NativeMemory } from './native-memory.ts';
import { Outbox } from './outbox.ts';
import { Socket } from './socket.ts';
import { addressLength, Family, SOCKET_ADDRESS_LENGTH } from './socket-address.ts';
import { Generic, ipOptions, PROBE_PATH, type SocketOption } from './socket-options.ts';

const LONGEST_PACKET = 0x20000;
/** IPPROTO_RAW: the sender writes the IP header, in both versions. */
const WITH_HEADER = 255;
const EVERY_ETHER_TYPE = 0x0003;
const AUXILIARY_DATA = { level: 263, name: 8 } as const;
/** TP_STATUS_CSUMNOTREADY, in the first word of the auxiliary data. */
const CHECKSUM_NOT_READY = 0x08;
const Timespec = { seconds: 0, nanoseconds: 8 } as const;
const RECEIVE_BUFFER = 4 << 20;
const MOST_AT_ONCE = 64;

/** struct sockaddr_ll. */
const LinkAddress = {
  etherType: 2,
  device: 4,
  hardware: 8,
  packetType: 10,
  length: 11,
  address: 12,
  size: 20,
} as const;
/** One message in one piece of memory. */
const Layout = {
  part: Message.size,
  slot: Message.size + Part.size,
  data: Message.size + Part.size + Slot.size,
} as const;

/** Whom a packet on a device is for. */
export const PacketType = { thisHost: 0, outgoing: 4 } as const;

export interface Tapped {
  /** From the network header on. */
  readonly bytes: Buffer;
  readonly etherType: number;
  readonly device: number;
  /** An ARPHRD number. */
  readonly hardware: number;
  readonly packetType: number;
  /** The sender's link-layer address. */
  readonly sender: Buffer;
  readonly seconds: number;
  readonly nanoseconds: number;
  readonly isOutgoing: boolean;
  /** The kernel knows that a checksum is still left to a NIC, as it is on a virtual link. */
  readonly isUnfinished: boolean;
}

/** Hears packets before any firewall or check of the kernel does, and keeps them until they are read. */
export class PacketListener {
  readonly #socket = Socket.packet();
  readonly #memory = new NativeMemory(Layout.data + LONGEST_PACKET);

  /** Device 0 stands for all of them. */
  constructor(device: number, filter: Program) {
    const memory = this.#memory;
    memory.setPointer(Message.name, memory.address + Layout.slot + Slot.name);
    memory.setPointer(Message.control, memory.address + Layout.slot + Slot.control);
    memory.setPointer(Message.parts, memory.address + Layout.part);
    memory.setInt(Message.partCount, 1);
    memory.setPointer(Layout.part + Part.base, memory.address + Layout.data);
    memory.setInt(Layout.part + Part.length, LONGEST_PACKET);

    try {
      this.#socket.attach(Generic.filter, filter);
    } catch (error) {
      this.close();
      throw error;
    }
    this.#socket.setBuffers(0, RECEIVE_BUFFER);
    this.#socket.set(AUXILIARY_DATA, 1);
    this.#socket.set(Generic.timestamps, 1);
    const name = Buffer.alloc(LinkAddress.size);
    name.writeUInt16LE(Family.packet);
    name.writeUInt16BE(EVERY_ETHER_TYPE, LinkAddress.etherType);
    name.writeInt32LE(device, LinkAddress.device);
    if (libc.bind(this.fd, name, name.length) < 0) throw new SystemError('listen on a device', errno());
  }

  get fd(): number {
    return this.#socket.fd;
  }

  /** How many packets passed the filter and found no room. */
  get drops(): number {
    return this.#socket.drops;
  }

  /** The next packet, or undefined if none waits. */
  read(): Tapped | undefined {
    const memory = this.#memory;
    memory.setInt(Message.nameLength, SOCKET_ADDRESS_LENGTH);
    memory.setInt(Message.controlLength, Slot.size - Slot.control);
    if (libc.recvmmsg(this.fd, memory.address, 1, 0, 0) !== 1) return undefined;
    const copy = (at: number, length: number): Buffer => Buffer.from(memory.bytes.subarray(at, at + length));
    const name = copy(Layout.slot + Slot.name, LinkAddress.size);
    const packetType = name.readUInt8(LinkAddress.packetType);
    const time = this.#controlData(Generic.timestamps);
    return {
      bytes: copy(Layout.data, memory.getInt(Message.length)),
      etherType: name.readUInt16BE(LinkAddress.etherType),
      device: name.readInt32LE(LinkAddress.device),
      hardware: name.readUInt16LE(LinkAddress.hardware),
      packetType,
      sender: name.subarray(LinkAddress.address, LinkAddress.address + name.readUInt8(LinkAddress.length)),
      seconds: memory.view.getUint32(time + Timespec.seconds, true),
      nanoseconds: memory.getInt(time + Timespec.nanoseconds),
      isOutgoing: packetType === PacketType.outgoing,
      isUnfinished: (memory.getInt(this.#controlData(AUXILIARY_DATA)) & CHECKSUM_NOT_READY) !== 0,
    };
  }

  close(): void {
    this.#socket.close();
  }

  /** Where the data of an ancillary message lies. Each packet comes with the two that the constructor asks for. */
  #controlData({ level }: SocketOption): number {
    const memory = this.#memory;
    const first = Layout.slot + Slot.control;
    const isFirst = memory.getInt(first + Control.level) === level;
    return first + (isFirst ? 0 : alignControl(memory.getInt(first + Control.length))) + Control.data;
  }
}

/** Hands over a device's packets of one IP version as they come. */
export class PacketTap {
  readonly #listener: PacketListener;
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
    this.#listener = new PacketListener(device, byAddress(version, addresses));
    this.#etherType = version === 4 ? EtherType.ipv4 : EtherType.ipv6;
    this.#hear = hear;
    // A device that has gone gives only silence, which the caller must expect anyway.
    this.#watch = watch(
      this.#listener.fd,
      () => this.#read(setImmediate),
      () => {},
    );
  }

  /** Hands over what has come so far, and then nothing more. */
  close(): void {
    this.#read((hear) => hear());
    this.#watch.close();
    this.#listener.close();
  }

  #read(schedule: (hear: () => void) => void): void {
    for (let count = 0; count < MOST_AT_ONCE; count++) {
      const packet = this.#listener.read();
      if (!packet) return;
      if (packet.etherType === this.#etherType) schedule(() => this.#hear(packet));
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

  /**
   * Makes the socket a flow of its own, as `connect` does for any socket: the kernel draws a hash for it, from which
   * a tunnel device takes the outer source port. Its packets are sent whole, whatever is known of the path's MTU.
   */
  connect(source: Address, destination: Address): void {
    this.#socket.set(ipOptions(this.#version).mtuDiscovery, PROBE_PATH);
    this.#socket.bind(source, 0);
    if (!this.#socket.connect(destination, 0))
      throw new SystemError(`send to ${formatAddress(destination)}`, errno());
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
