import { constants } from 'node:os';
import { type Address, formatAddress } from '@underpass/codecs';
import { PROGRAM_HEADER_LENGTH, type Program } from './filters.ts';
import { errno, libc, SystemError } from './libc.ts';
import { Family, familyOf, PORT_FIELD, SOCKET_ADDRESS_LENGTH, socketAddress } from './socket-address.ts';
import { Generic, Ipv6, type SocketOption } from './socket-options.ts';

const { EPERM, EADDRINUSE, EADDRNOTAVAIL } = constants.errno;

const Type = { stream: 1, datagram: 2, raw: 3 } as const;
const NONBLOCK_AND_CLOSE_ON_EXEC = 0o4000 | 0o2000000;
const NETLINK_ROUTE = 0;
/** The index of SK_MEMINFO_DROPS. */
const DROPS = 8;

function int(value: number): Uint8Array {
  return new Uint8Array(Int32Array.of(value).buffer);
}

/** A socket that never blocks. */
export class Socket {
  readonly fd: number;

  private constructor(family: number, type: number, protocol: number) {
    this.fd = libc.socket(family, type | NONBLOCK_AND_CLOSE_ON_EXEC, protocol);
    if (this.fd >= 0) return;
    throw new SystemError('open a socket', errno(), {
      [EPERM]: "this site's planes need a raw socket, which takes root or CAP_NET_RAW",
    });
  }

  static udp(version: number): Socket {
    const socket = new Socket(familyOf(version), Type.datagram, 0);
    if (version === 6) socket.set(Ipv6.only, 1);
    return socket;
  }

  static tcp(version: number): Socket {
    return new Socket(familyOf(version), Type.stream, 0);
  }

  static raw(version: number, protocol: number): Socket {
    return new Socket(familyOf(version), Type.raw, protocol);
  }

  /** It hears nothing until it is bound to a device, and then each packet from its network header on. */
  static packet(): Socket {
    return new Socket(Family.packet, Type.datagram, 0);
  }

  /** It hears the kernel's news of the RTMGRP `groups`. */
  static routing(groups = 0): Socket {
    const socket = new Socket(Family.netlink, Type.raw, NETLINK_ROUTE);
    // struct sockaddr_nl.
    const name = new Uint8Array(Int32Array.of(Family.netlink, 0, groups).buffer);
    if (groups !== 0 && libc.bind(socket.fd, name, name.length) < 0)
      throw new SystemError("subscribe to the kernel's news of devices", errno());
    return socket;
  }

  /** Returns false if the kernel lacks or refuses the option. */
  trySet({ level, name }: SocketOption, value: number): boolean {
    return libc.setsockopt(this.fd, level, name, int(value), 4) === 0;
  }

  set(option: SocketOption, value: number): void {
    if (this.trySet(option, value)) return;
    throw new SystemError(`set socket option ${option.name} of level ${option.level}`, errno());
  }

  /** Attaches a classic BPF program, as `Generic.filter` or `Generic.reusePortFilter`. */
  attach({ level, name }: SocketOption, program: Program): void {
    if (libc.setsockopt(this.fd, level, name, program.bytes, PROGRAM_HEADER_LENGTH) < 0)
      throw new SystemError('attach a socket filter', errno());
  }

  /** The `index`th integer of the option's value. */
  get({ level, name }: SocketOption, index = 0): number | undefined {
    const value = Buffer.alloc(4 * (index + 1));
    const failed = libc.getsockopt(this.fd, level, name, value, int(value.length)) < 0;
    return failed ? undefined : value.readUInt32LE(4 * index);
  }

  /** Passes the system's ceiling where privilege allows. */
  setBuffers(sendBytes: number, receiveBytes: number): void {
    if (!this.trySet(Generic.forceSendBuffer, sendBytes)) this.set(Generic.sendBuffer, sendBytes);
    if (!this.trySet(Generic.forceReceiveBuffer, receiveBytes)) this.set(Generic.receiveBuffer, receiveBytes);
  }

  bind(address: Address, port: number): void {
    if (libc.bind(this.fd, socketAddress(address, port), SOCKET_ADDRESS_LENGTH) === 0) return;
    const code = errno();
    throw new SystemError(`bind ${port ? `UDP port ${port} of ` : ''}${formatAddress(address)}`, code, {
      [EADDRNOTAVAIL]: "this host has no such address, and a site's RLOCs must be its router's own",
      [EADDRINUSE]: 'another program, or a tunnel device of the kernel, has the port',
    });
  }

  /** Sends nothing. Returns false if there is no route. */
  connect(address: Address, port: number): boolean {
    return libc.connect(this.fd, socketAddress(address, port), SOCKET_ADDRESS_LENGTH) === 0;
  }

  get port(): number {
    const name = Buffer.alloc(SOCKET_ADDRESS_LENGTH);
    libc.getsockname(this.fd, name, int(name.length));
    return name.readUInt16BE(PORT_FIELD);
  }

  /** What the kernel has discarded here, for want of room or for a bad checksum. */
  get drops(): number {
    return this.get(Generic.memoryInfo, DROPS) ?? 0;
  }

  close(): void {
    libc.close(this.fd);
  }
}
