// The packet that a request describes: given as hex, or generated.

import { randomInt } from 'node:crypto';
import { MAX_PACKET_LENGTH, type Packet, type PayloadKind } from '@underpass/dataplane';
import { Adopter } from '@underpass/inspect';
import { Problem } from '@underpass/service-kit';
import { generatedFields, type PacketRequest } from '../api/packets.ts';
import { endpointsOf } from '../traffic/endpoints.ts';
import {
  allowFragmenting,
  DEFAULT_DESTINATION_PORT,
  DEFAULT_SOURCE_PORT,
  PacketMaker,
} from '../traffic/packet-maker.ts';
import type { Traffic } from '../traffic/traffic.ts';

const DEFAULT_SIZE = 64;
const FILLER = Buffer.from('abcdefghijklmnopqrstuvwxyz0123456789.');

const adopter = new Adopter();

function refuse(field: string, message: string, status = 400): never {
  throw new Problem(status, `${field}: ${message}`, { field });
}

function parseHex(text: string): Uint8Array {
  const digits = text.replace(/^\s*0x|[\s:]/gi, '');
  const stray = /[^0-9a-f]/iu.exec(digits);
  if (stray) refuse('hex', `${JSON.stringify(stray[0])} at digit ${stray.index + 1} is not a hex digit`);
  if (digits === '') refuse('hex', 'is empty');
  if (digits.length % 2 === 1) refuse('hex', `has an odd number of digits (${digits.length})`);
  if (digits.length > 2 * MAX_PACKET_LENGTH)
    refuse('hex', `is over the limit of ${MAX_PACKET_LENGTH} bytes`, 413);
  return Buffer.from(digits, 'hex');
}

/** Bytes that are neither IPv4 nor IPv6 still travel: the encapsulator says what is wrong with them. */
function kindOf(bytes: Uint8Array, link: PacketRequest['link'] = 'ip'): PayloadKind {
  if (link !== 'ip') return link;
  return (bytes[0] ?? 0) >> 4 === 6 ? 'ipv6' : 'ipv4';
}

function givenPacket({ arena }: Traffic, request: PacketRequest, hex: string): Packet {
  const misplaced = Object.keys(generatedFields).find((field) => field in request);
  if (misplaced !== undefined) refuse(misplaced, 'is for generated packets, so it cannot go with hex');
  const bytes = parseHex(hex);
  const packet = arena.load(bytes, kindOf(bytes, request.link), 0);
  adopter.adopt(packet);
  return packet;
}

function generatedPacket({ arena, topology }: Traffic, request: PacketRequest): Packet {
  const { from, to, protocol = 'udp', size = DEFAULT_SIZE, segmentSize = 0 } = request;
  if (to === undefined) refuse('to', 'is needed to generate a packet; or give the packet as hex');
  if (request.link !== undefined && request.link !== 'ip')
    refuse('link', 'says what hex holds, so it needs hex');
  if (protocol === 'icmp' && segmentSize > 0) refuse('segmentSize', 'only TCP and UDP are cut into segments');

  const endpoints = endpointsOf(topology.site(from), topology.site(to), request.family);
  const maker = new PacketMaker({ ...request, ...endpoints, protocol });
  maker.checkSize(size, 'size');
  const { sourcePort = DEFAULT_SOURCE_PORT, destinationPort = DEFAULT_DESTINATION_PORT } = request;
  const packet = maker.make(arena, { size, sourcePort, destinationPort, sequence: 1 });
  arena.bytes.set(Buffer.alloc(size, FILLER), packet.end - size);
  if (protocol === 'icmp') maker.sealEcho(packet);
  if (request.dontFragment === false && endpoints.family === 4)
    allowFragmenting(packet, randomInt(1, 0x10000));
  if (segmentSize < size) packet.segmentSize = segmentSize;
  return packet;
}

/** Resets the arena. */
export function packetFor(traffic: Traffic, request: PacketRequest): Packet {
  traffic.arena.reset();
  return request.hex === undefined
    ? generatedPacket(traffic, request)
    : givenPacket(traffic, request, request.hex);
}
