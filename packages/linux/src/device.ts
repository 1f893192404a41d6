import { closeSync, constants as files, openSync } from 'node:fs';
import { constants } from 'node:os';
import { ethernet, ip, ipv6 } from '@underpass/codecs/wire';
import {
  type Arena,
  MOST_TRAIN_SEGMENTS,
  type Packet,
  type PayloadKind,
  type Train,
} from '@underpass/dataplane';
import { addressOf, errno, libc, SystemError } from './libc.ts';
import { Part } from './message-layout.ts';
import { NativeMemory } from './native-memory.ts';
import { readVirtioHeader, VIRTIO_HEADER_LENGTH, writeVirtioHeader } from './virtio.ts';

export type DeviceKind = 'tun' | 'tap';

const CLONE_DEVICE = '/dev/net/tun';
const NEEDS_PRIVILEGE = 'the router needs root, or CAP_NET_ADMIN';

const Ioctl = { create: 0x400454ca, setOffload: 0x400454d0 } as const;
/** struct ifreq. */
const Request = { flags: 16, size: 40 } as const;
const Flag = { tun: 0x1, tap: 0x2, noPacketInfo: 0x1000, virtioHeader: 0x4000, exclusive: 0x8000 } as const;
const Offload = { checksum: 0x01, tcp: 0x02 | 0x04, udp: 0x20 | 0x40 } as const;

const VALID_NAME = /^(?!\.\.?$)[^\s/:%\0]+$/;
const LONGEST_NAME = 15;
const LONGEST_PACKET =
  ethernet.HEADER_LENGTH + ethernet.MAX_TAGS * ethernet.TAG_LENGTH + ipv6.HEADER_LENGTH + ip.MAX_LENGTH;

function openCloneDevice(): number {
  try {
    return openSync(CLONE_DEVICE, files.O_RDWR | files.O_NONBLOCK);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const advice =
      code === 'EACCES' || code === 'EPERM'
        ? NEEDS_PRIVILEGE
        : 'load the tun module, or give the container this device';
    throw new Error(`cannot open ${CLONE_DEVICE} (${code}): ${advice}`, { cause });
  }
}

/** The packets of an open device. The descriptor may have come from another process. */
export class DeviceQueue {
  readonly fd: number;
  readonly kind: DeviceKind;
  readonly #arena: Arena;
  readonly #arenaAddress: number;
  readonly #parts = new NativeMemory(MOST_TRAIN_SEGMENTS * Part.size);

  constructor(fd: number, kind: DeviceKind, arena: Arena) {
    this.fd = fd;
    this.kind = kind;
    this.#arena = arena;
    this.#arenaAddress = addressOf(arena.bytes);
  }

  /** The next packet, not yet classified, or undefined if none waits. */
  read(): Packet | undefined {
    const packet = this.#arena.allocate(LONGEST_PACKET, 'ethernet', 0);
    const header = this.#arenaAddress + packet.start - VIRTIO_HEADER_LENGTH;
    const length = libc.read(this.fd, header, VIRTIO_HEADER_LENGTH + LONGEST_PACKET) - VIRTIO_HEADER_LENGTH;
    this.#arena.shorten(packet, Math.max(0, Math.min(length, LONGEST_PACKET)));
    if (length < 0) return undefined;
    packet.kind = this.#kindOf(packet);
    readVirtioHeader(packet);
    return packet;
  }

  /** Overwrites the bytes just before the packet. Returns false if the kernel refuses it. */
  write(packet: Packet): boolean {
    writeVirtioHeader(packet);
    const header = this.#arenaAddress + packet.start - VIRTIO_HEADER_LENGTH;
    return libc.write(this.fd, header, VIRTIO_HEADER_LENGTH + packet.length) >= 0;
  }

  /** As `write`, for a packet that goes on in the train's spans. */
  writeTrain(packet: Packet, train: Train): boolean {
    writeVirtioHeader(packet);
    this.#setPart(0, packet.start - VIRTIO_HEADER_LENGTH, VIRTIO_HEADER_LENGTH + packet.length);
    for (let span = 0; span < train.spanCount; span++)
      this.#setPart(span + 1, train.startOf(span), train.lengthOf(span));
    return libc.writev(this.fd, this.#parts.address, train.spanCount + 1) >= 0;
  }

  close(): void {
    closeSync(this.fd);
  }

  #setPart(index: number, start: number, length: number): void {
    this.#parts.setPointer(index * Part.size + Part.base, this.#arenaAddress + start);
    this.#parts.setInt(index * Part.size + Part.length, length);
  }

  #kindOf({ view, start }: Packet): PayloadKind {
    if (this.kind === 'tap') return 'ethernet';
    return ip.isIpv4(view, start) ? 'ipv4' : 'ipv6';
  }
}

/** A new TUN or TAP device. When its last descriptor is closed, the kernel removes it and its routes. */
export class Device extends DeviceQueue {
  readonly name: string;
  readonly index: number;
  /** As its owner set it. */
  mtu = ip.MAX_LENGTH;

  constructor(name: string, kind: DeviceKind, arena: Arena) {
    if (!VALID_NAME.test(name) || Buffer.byteLength(name) > LONGEST_NAME) {
      throw new Error(
        `a device name has 1 to ${LONGEST_NAME} bytes, and no space, slash, colon or percent sign`,
      );
    }
    super(openCloneDevice(), kind, arena);
    this.name = name;

    const request = new NativeMemory(Request.size);
    request.bytes.set(Buffer.from(name));
    const flags = Flag[kind] | Flag.noPacketInfo | Flag.virtioHeader | Flag.exclusive;
    request.view.setUint16(Request.flags, flags, true);
    if (libc.ioctl(this.fd, Ioctl.create, request.address) < 0) {
      const { EPERM, EBUSY } = constants.errno;
      const advice = { [EPERM]: NEEDS_PRIVILEGE, [EBUSY]: `it exists; name another with --${kind}` };
      const error = new SystemError(`create the device ${name}`, errno(), advice);
      this.close();
      throw error;
    }
    this.index = libc.ifNameToIndex(request.bytes);
  }

  /** Asks for large packets with partial checksums. Returns the offloads that the kernel granted. */
  enableOffloads(): string[] {
    const grants = (offloads: number): boolean => libc.ioctl(this.fd, Ioctl.setOffload, offloads) === 0;
    // UDP segmentation came with Linux 6.2.
    if (grants(Offload.checksum | Offload.tcp | Offload.udp)) return ['checksum', 'tso', 'uso'];
    return grants(Offload.checksum | Offload.tcp) ? ['checksum', 'tso'] : [];
  }
}
