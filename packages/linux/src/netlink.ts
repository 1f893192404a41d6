// Requests to rtnetlink(7), so that no `ip` program is needed.

import { readSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import type { Address, Prefix } from '@underpass/codecs';
import { errno, libc } from './libc.ts';
import { NativeMemory } from './native-memory.ts';
import { Socket } from './socket.ts';
import { Family, familyOf, versionOf } from './socket-address.ts';

/** struct nlmsghdr. */
const Header = { length: 0, type: 4, flags: 6, size: 16 } as const;
const Type = {
  error: 2,
  newLink: 16,
  getLink: 18,
  setLink: 19,
  newAddress: 20,
  removeAddress: 21,
  newRoute: 24,
  removeRoute: 25,
  getRoute: 26,
} as const;
const Flag = { request: 0x1, acknowledge: 0x4, exclusive: 0x200, create: 0x400 } as const;

/** struct ifinfomsg, and its attributes. */
const Link = { index: 4, flags: 8, change: 12, size: 16 } as const;
const LinkAttribute = {
  address: 1,
  mtu: 4,
  queueLength: 13,
  statistics: 23,
  families: 26,
  maxSegments: 40,
} as const;
const LINK_UP = 1;
/** Where struct rtnl_link_stats64 has tx_dropped. */
const TRANSMIT_DROPS = 56;
/** RTMGRP_LINK, then RTMGRP_IPV4_IFADDR and _ROUTE, then the same two for IPv6. */
const DEVICE_GROUPS = 0x1 | 0x10 | 0x40 | 0x100 | 0x400;
/** Its index in every namespace. */
const LOOPBACK_DEVICE = 1;
const ADDRESS_GENERATION = { attribute: 8, none: 1 } as const;

/** struct ifaddrmsg, and its attribute. */
const DeviceAddress = { family: 0, prefixLength: 1, flags: 2, index: 4, size: 8 } as const;
const LOCAL_ADDRESS_ATTRIBUTE = 2;
const NO_DUPLICATE_DETECTION = 0x02;

/** struct rtmsg, and its attributes. */
const Route = {
  family: 0,
  prefixLength: 1,
  sourceLength: 2,
  table: 4,
  protocol: 5,
  scope: 6,
  type: 7,
  size: 12,
} as const;
const RouteAttribute = { destination: 1, source: 2, device: 4 } as const;
const STATIC_PROTOCOL = 4;
const ROUTE_KINDS = {
  unicast: { table: 254, scope: 253, type: 1 },
  local: { table: 255, scope: 254, type: 2 },
} as const;

export type RouteKind = keyof typeof ROUTE_KINDS;

const ATTRIBUTE_HEADER_LENGTH = 4;
const LONGEST_ANSWER = 8192;

const align = (length: number): number => (length + 3) & ~3;

function attribute(type: number, value: Uint8Array | number): Buffer {
  const data = typeof value === 'number' ? new Uint8Array(Uint32Array.of(value).buffer) : value;
  const bytes = Buffer.alloc(align(ATTRIBUTE_HEADER_LENGTH + data.length));
  bytes.writeUInt16LE(ATTRIBUTE_HEADER_LENGTH + data.length);
  bytes.writeUInt16LE(type, 2);
  bytes.set(data, ATTRIBUTE_HEADER_LENGTH);
  return bytes;
}

/** The kernel has answered by the time that the write returns. */
function ask(type: number, flags: number, parts: readonly Buffer[]): Buffer {
  const request = Buffer.concat([Buffer.alloc(Header.size), ...parts]);
  request.writeUInt32LE(request.length, Header.length);
  request.writeUInt16LE(type, Header.type);
  request.writeUInt16LE(Flag.request | flags, Header.flags);
  const socket = Socket.routing();
  try {
    const answer = Buffer.alloc(LONGEST_ANSWER);
    writeSync(socket.fd, request);
    return answer.subarray(0, readSync(socket.fd, answer));
  } finally {
    socket.close();
  }
}

/** Returns the errno, or 0 if it is done. So do the functions below that change something. */
function change(type: number, flags: number, parts: readonly Buffer[]): number {
  const answer = ask(type, flags | Flag.acknowledge, parts);
  return answer.readUInt16LE(Header.type) === Type.error
    ? Math.abs(answer.readInt32LE(Header.size))
    : constants.errno.EPROTO;
}

/** The value of the first such attribute from `start` on. */
function findAttribute(answer: Buffer, start: number, type: number): Buffer | undefined {
  for (let at = start; at < answer.length; at += align(answer.readUInt16LE(at))) {
    if (answer.readUInt16LE(at + 2) === type)
      return answer.subarray(at + ATTRIBUTE_HEADER_LENGTH, at + answer.readUInt16LE(at));
  }
  return undefined;
}

function linkMessage(device: number, flags: number): Buffer {
  const link = Buffer.alloc(Link.size);
  link.writeInt32LE(device, Link.index);
  link.writeUInt32LE(flags, Link.flags);
  link.writeUInt32LE(flags, Link.change);
  return link;
}

function setLink(device: number, flags: number, attributes: readonly Buffer[]): number {
  return change(Type.setLink, 0, [linkMessage(device, flags), ...attributes]);
}

export interface LinkState {
  readonly up: boolean;
  readonly mtu: number;
  /** Packets that the kernel could not queue on the device. */
  readonly transmitDrops: number;
}

/** Undefined if this namespace has no such device. */
export function readLink(device: number): LinkState | undefined {
  const answer = ask(Type.getLink, 0, [linkMessage(device, 0)]);
  if (answer.readUInt16LE(Header.type) !== Type.newLink) return undefined;
  const find = (type: number): Buffer | undefined => findAttribute(answer, Header.size + Link.size, type);
  return {
    up: (answer.readUInt32LE(Header.size + Link.flags) & LINK_UP) !== 0,
    mtu: find(LinkAttribute.mtu)?.readUInt32LE() ?? 0,
    transmitDrops: Number(find(LinkAttribute.statistics)?.readBigUInt64LE(TRANSMIT_DROPS) ?? 0),
  };
}

/** Hears when a device or one of its addresses changes, and when a route is removed. */
export class DeviceNews {
  readonly #device: number;
  readonly #socket = Socket.routing(DEVICE_GROUPS);
  readonly #memory = new NativeMemory(LONGEST_ANSWER);

  constructor(device: number) {
    this.#device = device;
  }

  /** Whether the device has changed since the last call, or a route has gone whose prefix `isWanted`. */
  take(isWanted: (prefix: Prefix) => boolean): boolean {
    const { address, bytes } = this.#memory;
    let hasNews = false;
    for (;;) {
      const length = libc.read(this.#socket.fd, address, bytes.length);
      if (length <= 0) break;
      hasNews ||= this.#matters(Buffer.from(bytes.buffer, 0, length), isWanted);
    }
    return hasNews || errno() === constants.errno.ENOBUFS;
  }

  #matters(message: Buffer, isWanted: (prefix: Prefix) => boolean): boolean {
    const type = message.readUInt16LE(Header.type);
    if (type === Type.newRoute) return false;
    // Messages about links and about addresses name the device in the same place.
    if (type !== Type.removeRoute) return message.readInt32LE(Header.size + Link.index) === this.#device;
    const address = findAttribute(message, Header.size + Route.size, RouteAttribute.destination);
    return (
      address !== undefined &&
      isWanted({ address, length: message.readUInt8(Header.size + Route.prefixLength) })
    );
  }

  close(): void {
    this.#socket.close();
  }
}

export function setMtu(device: number, mtu: number): number {
  return setLink(device, 0, [attribute(LinkAttribute.mtu, mtu)]);
}

export function setMacAddress(device: number, address: Address): number {
  return setLink(device, 0, [attribute(LinkAttribute.address, address)]);
}

export function bringUp(device: number, mtu: number, queueLength: number): number {
  const attributes = [attribute(LinkAttribute.mtu, mtu), attribute(LinkAttribute.queueLength, queueLength)];
  return setLink(device, LINK_UP, attributes);
}

export function bringUpLoopback(): number {
  return setLink(LOOPBACK_DEVICE, LINK_UP, []);
}

/** The most segments that the kernel may pack into one large packet for the device. */
export function limitSegments(device: number, count: number): number {
  return setLink(device, 0, [attribute(LinkAttribute.maxSegments, count)]);
}

export function omitLinkLocalAddress(device: number): number {
  const mode = attribute(ADDRESS_GENERATION.attribute, Uint8Array.of(ADDRESS_GENERATION.none));
  return setLink(device, 0, [attribute(LinkAttribute.families, attribute(Family.ipv6, mode))]);
}

function addressMessage({ address, length }: Prefix, device: number): Buffer[] {
  const message = Buffer.alloc(DeviceAddress.size);
  message[DeviceAddress.family] = familyOf(versionOf(address));
  message[DeviceAddress.prefixLength] = length;
  message[DeviceAddress.flags] = NO_DUPLICATE_DETECTION;
  message.writeInt32LE(device, DeviceAddress.index);
  return [message, attribute(LOCAL_ADDRESS_ATTRIBUTE, address)];
}

/** Its length is that of the subnet. It can be used at once. */
export function addAddress(address: Prefix, device: number): number {
  return change(Type.newAddress, Flag.create | Flag.exclusive, addressMessage(address, device));
}

export function removeAddress(address: Prefix, device: number): number {
  return change(Type.removeAddress, 0, addressMessage(address, device));
}

function routeMessage({ address, length }: Prefix): [Buffer, Buffer] {
  const route = Buffer.alloc(Route.size);
  route[Route.family] = familyOf(versionOf(address));
  route[Route.prefixLength] = length;
  return [route, attribute(RouteAttribute.destination, address)];
}

function deviceRoute(kind: RouteKind, prefix: Prefix, device: number): Buffer[] {
  const [route, destination] = routeMessage(prefix);
  route[Route.table] = ROUTE_KINDS[kind].table;
  route[Route.protocol] = STATIC_PROTOCOL;
  route[Route.scope] = ROUTE_KINDS[kind].scope;
  route[Route.type] = ROUTE_KINDS[kind].type;
  return [route, destination, attribute(RouteAttribute.device, device)];
}

/** A `local` route makes every address of the prefix this host's own. Either kind goes with its device. */
export function addRoute(kind: RouteKind, prefix: Prefix, device: number): number {
  return change(Type.newRoute, Flag.create | Flag.exclusive, deviceRoute(kind, prefix, device));
}

/** Only a route such as `addRoute` makes. */
export function removeRoute(kind: RouteKind, prefix: Prefix, device: number): number {
  return change(Type.removeRoute, 0, deviceRoute(kind, prefix, device));
}

/** The device by which a packet to the address would leave, if it has a route. Rules may select by `source`. */
export function deviceTowards(address: Address, source?: Address): number | undefined {
  const [route, destination] = routeMessage({ address, length: address.length * 8 });
  route[Route.sourceLength] = (source?.length ?? 0) * 8;
  const from = source ? [attribute(RouteAttribute.source, source)] : [];
  const answer = ask(Type.getRoute, 0, [route, destination, ...from]);
  if (answer.readUInt16LE(Header.type) !== Type.newRoute) return undefined;
  return findAttribute(answer, Header.size + Route.size, RouteAttribute.device)?.readUInt32LE();
}
