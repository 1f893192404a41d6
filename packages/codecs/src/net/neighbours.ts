// ARP (RFC 826) and neighbour discovery (RFC 4861), as whole Ethernet frames.

import { type Address, parseAddress } from './address.ts';
import { buildPacket, ethernetFrame, type PacketSpec, viewOf } from './builder.ts';
import * as ethernet from './ethernet.ts';
import { IpLayout } from './ip-layout.ts';
import { EtherType, Protocol } from './numbers.ts';

const words = (...values: number[]): Buffer =>
  Buffer.from(values.flatMap((word) => [word >> 8, word & 0xff]));

const BROADCAST = new Uint8Array(ethernet.ADDRESS_LENGTH).fill(0xff);
/** An IPv6 group's MAC address starts so (RFC 2464). */
const GROUP_START = [0x33, 0x33];
const SOLICITED_NODES = 'ff02::1:ff00:0';

/** The EtherType, and then ARP's four fields for IPv4 on Ethernet. */
export const ARP_START: Buffer = /* @__PURE__ */ words(EtherType.arp, 1, EtherType.ipv4, 0x0604);
/** From the start of the frame. */
const Arp = { operation: 20, senderMac: 22, sender: 28, target: 38, end: 42 } as const;
const Operation = { request: 1, reply: 2 } as const;

const Discovery = { solicitation: 135, advertisement: 136, target: 8, end: 24, hopLimit: 255 } as const;
const MacOption = { source: 0x0101, target: 0x0201 } as const;
const SOLICITED_AND_OVERRIDE = 0x6000_0000;

export interface Host {
  readonly address: Address;
  readonly mac: Address;
}

/** An address that a neighbour has, and perhaps one that it asks for. */
export interface Announcement extends Host {
  readonly wanted: Address | undefined;
}

export function solicitedNodeOf(address: Address): Address {
  return Buffer.concat([parseAddress(SOLICITED_NODES).subarray(0, -3), address.subarray(-3)]);
}

/** A frame that asks who has an address. */
export function question(asker: Host, wanted: Address): Buffer {
  if (wanted.length === 4) return arp(Operation.request, asker, { address: wanted, mac: BROADCAST });
  const group = solicitedNodeOf(wanted);
  const to = { address: group, mac: Uint8Array.of(...GROUP_START, ...group.subarray(-4)) };
  const payload = Buffer.concat([wanted, words(MacOption.source), asker.mac]);
  return discovery(asker, to, { type: Discovery.solicitation, payload });
}

/** A frame that tells the asker the owner's MAC address. */
export function answer(owner: Host, asker: Host): Buffer {
  if (owner.address.length === 4) return arp(Operation.reply, owner, asker);
  const payload = Buffer.concat([owner.address, words(MacOption.target), owner.mac]);
  return discovery(owner, asker, { type: Discovery.advertisement, rest: SOLICITED_AND_OVERRIDE, payload });
}

/** Gives undefined for a frame that is neither a question nor an answer. */
export function read(frame: Buffer): Announcement | undefined {
  const isArp = frame.subarray(ethernet.Field.type, Arp.operation).equals(ARP_START);
  return isArp ? readArp(frame) : readDiscovery(frame);
}

function readArp(frame: Buffer): Announcement | undefined {
  if (frame.length < Arp.end) return undefined;
  const isRequest = frame.readUInt16BE(Arp.operation) === Operation.request;
  return {
    address: frame.subarray(Arp.sender, Arp.sender + 4),
    mac: frame.subarray(Arp.senderMac, Arp.sender),
    wanted: isRequest ? frame.subarray(Arp.target, Arp.end) : undefined,
  };
}

function readDiscovery(frame: Buffer): Announcement | undefined {
  const ip = new IpLayout();
  ip.parse(viewOf(frame), ethernet.HEADER_LENGTH, frame.length);
  const message = frame.subarray(ip.transport, ip.end);
  if (ip.version !== 6 || ip.protocol !== Protocol.icmpv6 || message.length < Discovery.end) return undefined;
  const mac = frame.subarray(ethernet.Field.source, ethernet.Field.type);
  const target = message.subarray(Discovery.target, Discovery.end);
  if (message[0] === Discovery.advertisement) return { address: target, mac, wanted: undefined };
  const address = frame.subarray(ip.source, ip.destination);
  return message[0] === Discovery.solicitation ? { address, mac, wanted: target } : undefined;
}

function arp(operation: number, from: Host, to: Host): Buffer {
  const targetMac = operation === Operation.reply ? to.mac : Buffer.alloc(ethernet.ADDRESS_LENGTH);
  const body = [ARP_START, words(operation), from.mac, from.address, targetMac, to.address];
  return Buffer.concat([to.mac, from.mac, ...body]);
}

function discovery(from: Host, to: Host, message: Pick<PacketSpec, 'type' | 'rest' | 'payload'>): Buffer {
  const ends = { source: from.address, destination: to.address };
  const packet = buildPacket({ ...ends, ...message, protocol: Protocol.icmpv6, ttl: Discovery.hopLimit });
  return ethernetFrame({ source: from.mac, destination: to.mac }, packet);
}
