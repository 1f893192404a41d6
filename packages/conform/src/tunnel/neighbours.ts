// ARP (RFC 826) and neighbour discovery (RFC 4861), for tunnels that carry frames.

import { type Address, parseAddress } from '@underpass/codecs';
import {
  buildPacket,
  EtherType,
  ethernet,
  ethernetFrame,
  type PacketSpec,
  Protocol,
  sameAddress,
} from '@underpass/codecs/wire';
import { versionOf, words } from '../packets.ts';
import type { Inner } from './probe.ts';
import type { Hosts } from './target.ts';

/** The same in every run, so that what the peer has learned stays true. */
const OUR_MAC = parseAddress('02:55:50:00:00:0c');
const BROADCAST = parseAddress('ff:ff:ff:ff:ff:ff');

/** The EtherType, and then ARP's four fields for IPv4 on Ethernet. */
export const ARP_START: Buffer = words(EtherType.arp, 1, EtherType.ipv4, 0x0604);
/** From the start of the frame. */
const Arp = { operation: 20, senderMac: 22, sender: 28, target: 38, end: 42 } as const;
const Operation = { request: 1, reply: 2 } as const;

const Discovery = { solicitation: 135, advertisement: 136, target: 8, end: 24, hopLimit: 255 } as const;
const MacOption = { source: 0x0101, target: 0x0201 } as const;
const SOLICITED_AND_OVERRIDE = 0x6000_0000;
const SOLICITED_NODES = parseAddress('ff02::1:ff00:0');

/** An address that a neighbour has, and perhaps one that it asks for. */
export interface Announcement {
  readonly address: Address;
  readonly mac: Address;
  readonly wanted: Address | undefined;
}

export function frameOf(mac: Address, packet: Buffer): Buffer {
  return ethernetFrame({ source: OUR_MAC, destination: mac }, packet);
}

export function solicitedNodeOf(address: Address): Address {
  return Buffer.concat([SOLICITED_NODES.subarray(0, -3), address.subarray(-3)]);
}

/** A frame that asks for the next hop's MAC address. */
export function question({ version, from, nextHop }: Hosts): Buffer {
  if (version === 4) return arp(Operation.request, BROADCAST, from, nextHop);
  const group = solicitedNodeOf(nextHop);
  const payload = Buffer.concat([nextHop, words(MacOption.source), OUR_MAC]);
  const message = { source: from, destination: group, type: Discovery.solicitation, payload };
  return discovery(Buffer.concat([words(0x3333), group.subarray(-4)]), message);
}

/** A frame that tells the asker our MAC address, if it asks for an address of ours. */
export function answerTo(
  { address, mac, wanted }: Announcement,
  hosts: readonly Hosts[],
): Buffer | undefined {
  // One who has no address yet is checking for a duplicate, and has no use for ours.
  const isAsked = wanted && address.some(Boolean) && hosts.some(({ from }) => sameAddress(from, wanted));
  if (!isAsked) return undefined;
  if (versionOf(wanted) === 4) return arp(Operation.reply, mac, wanted, address);
  const payload = Buffer.concat([wanted, words(MacOption.target), OUR_MAC]);
  const header = { type: Discovery.advertisement, rest: SOLICITED_AND_OVERRIDE };
  return discovery(mac, { source: wanted, destination: address, ...header, payload });
}

export function readArp(frame: Buffer): Announcement | undefined {
  if (frame.length < Arp.end) return undefined;
  const isRequest = frame.readUInt16BE(Arp.operation) === Operation.request;
  return {
    address: frame.subarray(Arp.sender, Arp.sender + 4),
    mac: frame.subarray(Arp.senderMac, Arp.sender),
    wanted: isRequest ? frame.subarray(Arp.target, Arp.end) : undefined,
  };
}

/** `header` is that of the frame that held the packet. */
export function readDiscovery(header: Buffer, { bytes, ip }: Inner): Announcement | undefined {
  const message = bytes.subarray(ip.transport, ip.end);
  if (ip.protocol !== Protocol.icmpv6 || message.length < Discovery.end) return undefined;
  const mac = header.subarray(ethernet.Field.source, ethernet.Field.type);
  const target = message.subarray(Discovery.target, Discovery.end);
  if (message[0] === Discovery.advertisement) return { address: target, mac, wanted: undefined };
  const address = bytes.subarray(ip.source, ip.destination);
  return message[0] === Discovery.solicitation ? { address, mac, wanted: target } : undefined;
}

function arp(operation: number, mac: Address, sender: Address, target: Address): Buffer {
  const targetMac = operation === Operation.reply ? mac : Buffer.alloc(ethernet.ADDRESS_LENGTH);
  return Buffer.concat([mac, OUR_MAC, ARP_START, words(operation), OUR_MAC, sender, targetMac, target]);
}

function discovery(mac: Address, message: Omit<PacketSpec, 'protocol'>): Buffer {
  return frameOf(mac, buildPacket({ ...message, protocol: Protocol.icmpv6, ttl: Discovery.hopLimit }));
}
