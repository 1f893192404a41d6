// Packets as a host's stack hands them down: TCP and UDP hold only their checksum's seed.

import { ip, ipv6, PacketBuilder, Protocol } from '@underpass/codecs/wire';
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
  /** Lets an IPv4 packet be fragmented. */
  identification?: number | undefined;
}

export const DEFAULT_SOURCE_PORT = 49_152;
/** Discard (RFC 863), which no dissector mistakes for something else. */
export const DEFAULT_DESTINATION_PORT = 9;

export class PacketMaker extends PacketBuilder {
  readonly #fields = {
    identification: undefined as number | undefined,
    sourcePort: 0,
    destinationPort: 0,
    sequence: 0,
    rest: 0,
    acknowledgment: 1,
    window: 0xffff,
  };

  constructor({ family, protocol, ...fields }: PacketShape) {
    super({
      ...fields,
      protocol: protocol === 'icmp' && family === 6 ? Protocol.icmpv6 : Protocol[protocol],
    });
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

  /** The payload is the caller's to fill, from `packet.start + headersLength`. Then an echo needs `seal`. */
  make(arena: Arena, details: PacketDetails): Packet {
    return this.writeHeaders(arena.allocate(this.headersLength + details.size, this.kind, 0), details);
  }

  /** As `make`, for a packet that has its place and length already. */
  writeHeaders(packet: Packet, details: PacketDetails): Packet {
    const fields = this.#fields;
    fields.identification = details.identification;
    fields.sourcePort = details.sourcePort;
    fields.destinationPort = details.destinationPort;
    fields.sequence = fields.rest = details.sequence;
    this.write(packet.view, packet.start, packet.end, fields);
    // Stacks do not offload ICMP's checksum.
    const { protocol } = this.header;
    if (protocol === Protocol.tcp || protocol === Protocol.udp)
      packet.setPartial(packet.start + this.ipLength, this.checksumOffset);
    return packet;
  }
}
