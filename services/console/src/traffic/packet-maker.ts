// Packets as a host's stack hands them down: TCP and UDP hold only their checksum's seed.

import { add, finish, Meter, pseudoHeaderSum, sum } from '@underpass/checksum';
import { icmp, ip, ipv4, ipv6, Protocol, tcp, transport, udp } from '@underpass/codecs/wire';
import type { Arena, Packet } from '@underpass/dataplane';
import { Problem } from '@underpass/service-kit';
import type { Endpoints } from './endpoints.ts';

export interface PacketShape extends Endpoints {
  readonly protocol: 'tcp' | 'udp' | 'icmp';
  readonly ttl?: number | undefined;
  readonly trafficClass?: number | undefined;
}

/** What differs from one packet of a shape to the next. */
export interface PacketDetails {
  size: number;
  sourcePort: number;
  destinationPort: number;
  /** TCP's sequence number, or the word after an echo request's checksum. */
  sequence: number;
}

export const DEFAULT_SOURCE_PORT = 49_152;
/** Discard (RFC 863), which no dissector mistakes for something else. */
export const DEFAULT_DESTINATION_PORT = 9;

const HEADER_LENGTHS = { tcp: tcp.HEADER_LENGTH, udp: udp.HEADER_LENGTH, icmp: icmp.HEADER_LENGTH };

export class PacketMaker {
  readonly headersLength: number;
  readonly header: Readonly<ip.Header>;
  /** The source and then the destination. */
  readonly addressWords: Int32Array;
  readonly kind: 'ipv4' | 'ipv6';
  readonly addressSum: number;
  readonly #ipLength: number;
  readonly #tcp: tcp.Header = {
    sourcePort: 0,
    destinationPort: 0,
    sequence: 0,
    acknowledgment: 1,
    flags: tcp.Flag.ack,
    window: 0xffff,
  };

  constructor({
    family,
    protocol,
    source,
    destination,
    ttl = ip.DEFAULT_TTL,
    trafficClass = 0,
  }: PacketShape) {
    const number = protocol === 'icmp' && family === 6 ? Protocol.icmpv6 : Protocol[protocol];
    this.header = { version: family, protocol: number, ttl, trafficClass };
    const addresses = Buffer.concat([source, destination]);
    this.addressWords = Int32Array.from({ length: addresses.length / 4 }, (_, index) =>
      addresses.readInt32BE(4 * index),
    );
    this.addressSum = sum(addresses);
    this.kind = family === 4 ? 'ipv4' : 'ipv6';
    this.#ipLength = ip.headerLength(family);
    this.headersLength = this.#ipLength + HEADER_LENGTHS[protocol];
  }

  /** Throws a Problem if IP cannot carry so much payload. */
  checkSize(size: number, field: string): void {
    const { version } = this.header;
    const most = ip.MAX_LENGTH - this.headersLength + (version === 6 ? ipv6.HEADER_LENGTH : 0);
    if (size <= most) return;
    throw new Problem(400, `${field}: such an IPv${version} packet holds ${most} payload bytes at most`, {
      field,
    });
  }

  /** The payload is the caller's to fill, from `packet.start + headersLength`. Then an echo needs `sealEcho`. */
  make(arena: Arena, details: PacketDetails): Packet {
    return this.writeHeaders(arena.allocate(this.headersLength + details.size, this.kind, 0), details);
  }

  /** As `make`, for a packet that has its place and length already. */
  writeHeaders(packet: Packet, details: PacketDetails): Packet {
    const { header, addressWords } = this;
    const { view, start } = packet;
    const source = start + ip.addressesField(header.version);
    for (let index = 0; index < addressWords.length; index++)
      view.setInt32(source + 4 * index, addressWords[index] ?? 0);
    ip.write(view, start, header, packet.length);

    const at = start + this.#ipLength;
    const length = packet.end - at;
    if (header.protocol === Protocol.udp) {
      udp.write(view, at, details.sourcePort, details.destinationPort, length);
    } else if (header.protocol === Protocol.tcp) {
      this.#writeTcp(view, at, details);
    } else {
      view.setUint32(at, (header.version === 4 ? icmp.Type.echoRequest : icmp.TypeV6.echoRequest) << 24);
      view.setUint32(at + icmp.Field.rest, details.sequence);
      return packet;
    }
    const offset = transport.checksumOffset(header.protocol);
    view.setUint16(at + offset, pseudoHeaderSum(this.addressSum, header.protocol, length));
    packet.setPartial(at, offset);
    return packet;
  }

  /** Stacks do not offload ICMP's checksum. */
  sealEcho(packet: Packet): void {
    const { version, protocol } = this.header;
    const at = packet.start + this.#ipLength;
    const seed = version === 6 ? pseudoHeaderSum(this.addressSum, protocol, packet.end - at) : 0;
    const total = add(seed, packet.memory.sum(at, packet.end, new Meter()));
    packet.view.setUint16(at + icmp.Field.checksum, finish(total));
  }

  #writeTcp(view: DataView, at: number, details: PacketDetails): void {
    this.#tcp.sourcePort = details.sourcePort;
    this.#tcp.destinationPort = details.destinationPort;
    this.#tcp.sequence = details.sequence;
    tcp.write(view, at, this.#tcp);
  }
}

/** Clears DF, and gives the packet the identification that its fragments will need. */
export function allowFragmenting({ view, start }: Packet, identification: number): void {
  ipv4.setWord(view, start, ipv4.Field.fragment, 0);
  ipv4.setWord(view, start, ipv4.Field.identification, identification);
}
