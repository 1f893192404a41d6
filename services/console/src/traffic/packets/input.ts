// The packet that a request describes: given as hex, or generated.

import { randomInt } from 'node:crypto';
import { FormatError } from '@underpass/codecs';
import { adoptNested, MAX_PACKET_LENGTH, type Packet } from '@underpass/dataplane';
import { Adopter } from '@underpass/inspect';
import { Problem } from '@underpass/service-kit';
import { generatedFields, type PacketRequest } from '../../api/packets.ts';
import { packetsIn } from '../../workbench/packets/dump.ts';
import { asIp, type Carried, carriedBy } from '../../workbench/packets/first-header.ts';
import { endpointsOf } from '../endpoints.ts';
import { DEFAULT_DESTINATION_PORT, DEFAULT_SOURCE_PORT, PacketMaker } from '../packet-maker.ts';
import type { Traffic } from '../traffic.ts';

const DEFAULT_SIZE = 64;
const MOST_PACKETS = 64;
const FILLER = Buffer.from('abcdefghijklmnopqrstuvwxyz0123456789.');

const adopter = new Adopter();

function refuse(field: string, message: string, status = 400): never {
  throw new Problem(status, `${field}: ${message}`, { field });
}

function pastedPackets(hex: string): Buffer[] {
  try {
    return packetsIn(hex);
  } catch (error) {
    if (error instanceof FormatError) refuse('hex', error.message);
    throw error;
  }
}

/** The packets that a request gives as hex. */
export function givenPackets(request: PacketRequest, hex: string): Carried[] {
  const misplaced = Object.keys(generatedFields).find((field) => field in request);
  if (misplaced !== undefined) refuse(misplaced, 'is for generated packets, so it cannot go with hex');
  const packets = pastedPackets(hex);
  if (packets.length === 0 || packets.some(({ length }) => length === 0)) refuse('hex', 'is empty');
  if (packets.length > MOST_PACKETS)
    refuse(
      'hex',
      `holds ${packets.length} packets, over the limit of ${MOST_PACKETS}; replay a capture instead`,
      413,
    );
  if (packets.some(({ length }) => length > MAX_PACKET_LENGTH))
    refuse('hex', `is over the limit of ${MAX_PACKET_LENGTH} bytes`, 413);
  const { link } = request;
  if (link === undefined) return packets.map(carriedBy);
  return packets.map((bytes) => (link === 'ip' ? asIp(bytes) : { kind: link, bytes }));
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
  const identification = request.dontFragment === false ? randomInt(1, 0x10000) : undefined;
  const packet = maker.make(arena, { size, sourcePort, destinationPort, sequence: 1, identification });
  arena.bytes.set(Buffer.alloc(size, FILLER), packet.end - size);
  if (protocol === 'icmp') maker.seal(arena.view, packet.start, packet.end);
  if (segmentSize < size) packet.segmentSize = segmentSize;
  return packet;
}

/** Resets the arena. */
export function packetFor(traffic: Traffic, request: PacketRequest, given?: Carried): Packet {
  traffic.arena.reset();
  if (given === undefined) return generatedPacket(traffic, request);
  const packet = traffic.arena.load(given.bytes, given.kind, 0);
  if (!adoptNested(packet)) adopter.adopt(packet);
  return packet;
}
