// The inner packets that make an ordinary host answer, and how to know each one's answer.

import { randomInt } from 'node:crypto';
import {
  buildPacket,
  type IpLayout,
  icmp,
  ip,
  ipv4,
  type Markings,
  type PacketFields,
  Protocol,
  tcp,
} from '@underpass/codecs/wire';
import { viewOf, words } from '../packets.ts';
import type { Hosts } from './target.ts';

/**
 * - `echo`: an echo request. The reply repeats its data.
 * - `tcp`: a SYN to a closed port. The reset is a flow of its own for each source port.
 * - `udp`: a datagram to a closed port. The ICMP error quotes it as the host got it.
 */
export type ProbeKind = 'echo' | 'tcp' | 'udp';

export interface ProbeOptions extends Markings {
  readonly data?: Buffer;
  /** TCP probes with the same number have the same ports. */
  readonly flow?: number;
}

/** An IP packet that came out of the tunnel. */
export interface Inner {
  readonly bytes: Buffer;
  readonly ip: IpLayout;
}

export interface Probe {
  readonly packet: Buffer;
  isAnsweredBy(inner: Inner): boolean;
  /** Whether it is quoted in an ICMP error that says that it was too big. */
  isTooBigBy(inner: Inner): boolean;
  /** Whether an answer shows that the data arrived as it was sent, as far as it can. */
  isIntactIn(answer: Inner): boolean;
}

/** Traceroute's, which hosts leave closed. */
const CLOSED_PORT = 33434;
const FIRST_SOURCE_PORT = 20000;
const PORT_UNREACHABLE = { 4: 3, 6: 4 } as const;
/** What every ICMP error quotes of the transport header. */
const QUOTED = 8;
/** More than any probe's data, so that each has its own range of sequence numbers. */
const SEQUENCE_STEP = 0x10000;

export function filler(length: number): Buffer {
  return Buffer.from(Array.from({ length }, (_, index) => 0x61 + (index % 23)));
}

/** What an ICMP error quotes, or undefined if this is no such error. */
export function quoteIn({ bytes, ip: layout }: Inner): Buffer | undefined {
  const isIcmp = layout.protocol === icmpOf(layout.version);
  const quote = bytes.subarray(layout.transport + icmp.HEADER_LENGTH, layout.end);
  const isWhole = quote.length >= ip.headerLength(layout.version) + QUOTED;
  return isIcmp && isWhole && icmp.isError(layout.version, bytes.readUInt8(layout.transport))
    ? quote
    : undefined;
}

/** Makes probes that differ from each other, and from those of earlier runs. */
export class Prober {
  readonly #identifier = randomInt(0x8000);
  #count = 0;

  make(kind: ProbeKind, hosts: Hosts, options: ProbeOptions): Probe {
    const { data = filler(32), flow = 0 } = options;
    const { version } = hosts;
    const serial = ++this.#count;
    const { protocol, fields, ...tests } =
      kind === 'echo'
        ? echo(version, words(this.#identifier, serial), data)
        : kind === 'tcp'
          ? syn(FIRST_SOURCE_PORT + flow, ((this.#identifier + serial) % 0xffff) * SEQUENCE_STEP, data)
          : datagram(version, FIRST_SOURCE_PORT + ((this.#identifier + serial) % 0x8000), data);
    const ends = { source: hosts.from, destination: hosts.to };
    const { trafficClass, ttl } = options;
    const packet = buildPacket({ ...ends, ...fields, protocol, trafficClass, ttl, payload: data });
    const segment = packet.subarray(ip.headerLength(version));
    // A raw socket would fill in a zero identification, and so may a tunnel.
    if (version === 4) ipv4.setWord(viewOf(packet), 0, ipv4.Field.identification, serial);
    const tooBig =
      version === 4 ? [icmp.Type.unreachable, icmp.FRAGMENTATION_NEEDED] : [icmp.TypeV6.tooBig, 0];
    return {
      packet,
      isAnsweredBy: (inner) => inner.ip.version === version && tests.isAnsweredBy(inner),
      isTooBigBy: (inner) => quotes(inner, tooBig, segment.subarray(0, QUOTED)),
      isIntactIn: tests.isIntactIn,
    };
  }
}

interface Transport extends Pick<Probe, 'isAnsweredBy' | 'isIntactIn'> {
  readonly protocol: number;
  readonly fields: PacketFields;
}

function icmpOf(version: number): number {
  return version === 4 ? Protocol.icmp : Protocol.icmpv6;
}

function segmentOf({ bytes, ip: layout }: Inner): Buffer {
  return bytes.subarray(layout.transport, layout.end);
}

function startsWith(bytes: Buffer, start: Uint8Array): boolean {
  return bytes.subarray(0, start.length).equals(start);
}

function quotes(inner: Inner, typeAndCode: readonly number[], start: Buffer): boolean {
  const quoted = quoteIn(inner)?.subarray(ip.headerLength(inner.ip.version));
  return (
    quoted !== undefined &&
    startsWith(segmentOf(inner), Buffer.from(typeAndCode)) &&
    startsWith(quoted, start)
  );
}

function echo(version: number, identity: Buffer, data: Buffer): Transport {
  const { echoReply } = version === 4 ? icmp.Type : icmp.TypeV6;
  const protocol = icmpOf(version);
  return {
    protocol,
    fields: { rest: identity.readUInt32BE() },
    isAnsweredBy(inner) {
      const segment = segmentOf(inner);
      const isReply = inner.ip.protocol === protocol && segment[icmp.Field.type] === echoReply;
      return isReply && startsWith(segment.subarray(icmp.Field.rest), identity);
    },
    isIntactIn: (answer) => segmentOf(answer).subarray(icmp.HEADER_LENGTH).equals(data),
  };
}

function syn(sourcePort: number, sequence: number, data: Buffer): Transport {
  const acknowledged = (inner: Inner): number =>
    segmentOf(inner).readUInt32BE(tcp.Field.acknowledgment) - sequence;
  return {
    protocol: Protocol.tcp,
    fields: { sourcePort, destinationPort: CLOSED_PORT, sequence, flags: tcp.Flag.syn, window: 8192 },
    isAnsweredBy(inner) {
      const segment = segmentOf(inner);
      if (inner.ip.protocol !== Protocol.tcp || segment.length < tcp.HEADER_LENGTH) return false;
      const count = acknowledged(inner);
      return startsWith(segment, words(CLOSED_PORT, sourcePort)) && count > 0 && count < SEQUENCE_STEP;
    },
    // Some hosts acknowledge the SYN alone.
    isIntactIn: (answer) => [1, 1 + data.length].includes(acknowledged(answer)),
  };
}

function datagram(version: number, sourcePort: number, data: Buffer): Transport {
  const error =
    version === 4
      ? [icmp.Type.unreachable, PORT_UNREACHABLE[4]]
      : [icmp.TypeV6.unreachable, PORT_UNREACHABLE[6]];
  return {
    protocol: Protocol.udp,
    fields: { sourcePort, destinationPort: CLOSED_PORT },
    isAnsweredBy: (inner) => quotes(inner, error, words(sourcePort, CLOSED_PORT)),
    isIntactIn(answer) {
      const quoted = quoteIn(answer)?.subarray(ip.headerLength(version) + QUOTED) ?? data;
      return startsWith(data, quoted.subarray(0, data.length));
    },
  };
}
