// Network devices: reading them, and changing their settings.

import type { Address } from '@underpass/codecs';
import { Family } from '../socket-address.ts';
import { kindOf, type LinkKind } from './link-kinds.ts';
import { ask, attribute, attributesOf, change, dump, Type, textOf } from './message.ts';

/** struct ifinfomsg, and its attributes. */
const Link = { index: 4, flags: 8, change: 12, size: 16 } as const;
const Attribute = {
  address: 1,
  name: 3,
  mtu: 4,
  lower: 5,
  master: 10,
  queueLength: 13,
  kind: 18,
  statistics: 23,
  families: 26,
  lowerNamespace: 37,
  maxSegments: 40,
} as const;
const Flag = { up: 0x1, noArp: 0x80, carrier: 0x10000 } as const;
/** Where struct rtnl_link_stats64 has tx_dropped. */
const TRANSMIT_DROPS = 56;
/** Its index in every namespace. */
const LOOPBACK_DEVICE = 1;
const ADDRESS_GENERATION = { attribute: 8, none: 1 } as const;

export interface LinkState extends LinkKind {
  readonly index: number;
  readonly name: string;
  readonly up: boolean;
  readonly hasCarrier: boolean;
  readonly mtu: number;
  readonly mac: Address | undefined;
  /** Packets that leave by it need their next hop's MAC address. */
  readonly usesNeighbours: boolean;
  /** The bridge, bond or VRF that it belongs to. */
  readonly master: number | undefined;
  /** The device that it is stacked on, as a VLAN device is. */
  readonly lower: number | undefined;
  /** What lies under it is in another network namespace. For a tunnel, that is the underlay. */
  readonly leavesNamespace: boolean;
  /** Packets that the kernel could not queue on the device. */
  readonly transmitDrops: number;
}

function linkMessage(device: number, flags: number): Buffer {
  const link = Buffer.alloc(Link.size);
  link.writeInt32LE(device, Link.index);
  link.writeUInt32LE(flags, Link.flags);
  link.writeUInt32LE(flags, Link.change);
  return link;
}

/** Messages about links and about addresses name the device in the same place. */
export const deviceOf = (body: Buffer): number => body.readInt32LE(Link.index);

function linkOf(body: Buffer): LinkState {
  const values = attributesOf(body, Link.size);
  const flags = body.readUInt32LE(Link.flags);
  return {
    ...kindOf(values.get(Attribute.kind)),
    index: deviceOf(body),
    name: textOf(values.get(Attribute.name)),
    up: (flags & Flag.up) !== 0,
    hasCarrier: (flags & Flag.carrier) !== 0,
    mtu: values.get(Attribute.mtu)?.readUInt32LE() ?? 0,
    mac: values.get(Attribute.address),
    usesNeighbours: (flags & Flag.noArp) === 0,
    master: values.get(Attribute.master)?.readUInt32LE(),
    lower: values.get(Attribute.lower)?.readUInt32LE(),
    leavesNamespace: values.has(Attribute.lowerNamespace),
    transmitDrops: Number(values.get(Attribute.statistics)?.readBigUInt64LE(TRANSMIT_DROPS) ?? 0),
  };
}

/** Undefined if this namespace has no such device. */
export function readLink(device: number): LinkState | undefined {
  const answer = ask(Type.getLink, [linkMessage(device, 0)]);
  return typeof answer === 'number' ? undefined : linkOf(answer);
}

export function listLinks(): LinkState[] {
  return Array.from(dump(Type.getLink, [linkMessage(0, 0)]), linkOf);
}

function setLink(device: number, flags: number, attributes: readonly Buffer[]): number {
  return change(Type.setLink, 0, [linkMessage(device, flags), ...attributes]);
}

export function setMtu(device: number, mtu: number): number {
  return setLink(device, 0, [attribute(Attribute.mtu, mtu)]);
}

export function setMacAddress(device: number, address: Address): number {
  return setLink(device, 0, [attribute(Attribute.address, address)]);
}

export function bringUp(device: number, mtu: number, queueLength: number): number {
  const attributes = [attribute(Attribute.mtu, mtu), attribute(Attribute.queueLength, queueLength)];
  return setLink(device, Flag.up, attributes);
}

export function bringUpLoopback(): number {
  return setLink(LOOPBACK_DEVICE, Flag.up, []);
}

/** The most segments that the kernel may pack into one large packet for the device. */
export function limitSegments(device: number, count: number): number {
  return setLink(device, 0, [attribute(Attribute.maxSegments, count)]);
}

export function omitLinkLocalAddress(device: number): number {
  const mode = attribute(ADDRESS_GENERATION.attribute, Uint8Array.of(ADDRESS_GENERATION.none));
  return setLink(device, 0, [attribute(Attribute.families, attribute(Family.ipv6, mode))]);
}
