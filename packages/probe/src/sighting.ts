// Reads what a run needs to know of one captured packet: its tunnel, and which request it is or answers.

import type { Address } from '@underpass/codecs';
import { ethernet, IpLayout, icmp, Protocol, tcp, udp, viewOf } from '@underpass/codecs/wire';
import { type Span, TunnelFinder, Walker } from '@underpass/inspect';
import type { Tapped } from '@underpass/linux';

/** Every ICMP error quotes at least this much of the transport header, and it holds all that is read of a request. */
const QUOTED_LENGTH = 8;

export interface Outer {
  readonly plane: string;
  readonly source: Address;
  readonly destination: Address;
  readonly sourcePort: number | undefined;
  readonly port: number | undefined;
  readonly instance: number | undefined;
  /** Where the tunnel header starts. */
  readonly start: number;
  /** Where the inner Ethernet frame starts, if the tunnel carries one. */
  readonly frame: number | undefined;
}

export interface Headers {
  readonly source: Address;
  readonly destination: Address;
  readonly protocol: number;
  /** An echo has its identifier as both ports. */
  readonly sourcePort: number;
  readonly port: number;
  /** An echo's or a TCP segment's. */
  readonly sequence: number;
  readonly acknowledgment?: number;
  readonly tcpFlags?: number;
  readonly icmp?: 'request' | 'reply' | 'too-big' | 'time-exceeded' | 'unreachable' | 'other';
  /** The packet that an ICMP error is about. */
  readonly quoted?: Headers | undefined;
}

export interface Sighting {
  readonly tapped: Tapped;
  /** The outermost tunnel. */
  readonly outer: Outer | undefined;
  /** The innermost IP packet. ARP has none. */
  readonly inner: Headers | undefined;
  /** Where the headers end and the user's data begins. */
  readonly headersLength: number;
  /** The same for each fragment of one packet. */
  readonly fragmentOf: string | undefined;
}

function icmpKind(protocol: number, type: number, code: number): NonNullable<Headers['icmp']> {
  const types = protocol === Protocol.icmp ? icmp.Type : icmp.TypeV6;
  const isTooBig =
    protocol === Protocol.icmp
      ? type === types.unreachable && code === icmp.FRAGMENTATION_NEEDED
      : type === icmp.TypeV6.tooBig;
  if (isTooBig) return 'too-big';
  if (type === types.echoRequest) return 'request';
  if (type === types.echoReply) return 'reply';
  if (type === types.timeExceeded) return 'time-exceeded';
  return type === types.unreachable ? 'unreachable' : 'other';
}

function headersOf(packet: Buffer, isQuoted = false): Headers | undefined {
  const layout = new IpLayout();
  layout.parse(viewOf(packet), 0, packet.length);
  const header = packet.subarray(layout.transport);
  if (layout.version === 0 || layout.fragment === 'later' || header.length < QUOTED_LENGTH) return undefined;
  const { protocol } = layout;
  const addressAt = (at: number): Address => packet.subarray(at, at + layout.addressLength);
  const ends = { source: addressAt(layout.source), destination: addressAt(layout.destination), protocol };

  if (protocol === Protocol.icmp || protocol === Protocol.icmpv6) {
    const kind = icmpKind(protocol, header.readUInt8(icmp.Field.type), header.readUInt8(icmp.Field.code));
    const isError = !isQuoted && kind !== 'request' && kind !== 'reply' && kind !== 'other';
    const quoted = isError ? headersOf(header.subarray(icmp.HEADER_LENGTH), true) : undefined;
    const [port, sequence] = [header.readUInt16BE(icmp.Field.rest), header.readUInt16BE(icmp.Field.rest + 2)];
    return { ...ends, sourcePort: port, port, sequence, icmp: kind, quoted };
  }
  const headers = {
    ...ends,
    sourcePort: header.readUInt16BE(udp.Field.sourcePort),
    port: header.readUInt16BE(udp.Field.destinationPort),
    sequence: header.readUInt32BE(tcp.Field.sequence),
  };
  if (protocol !== Protocol.tcp || header.length < tcp.HEADER_LENGTH) return headers;
  const acknowledgment = header.readUInt32BE(tcp.Field.acknowledgment);
  return { ...headers, acknowledgment, tcpFlags: header.readUInt8(tcp.Field.flags) };
}

function outerOf(bytes: Buffer, { plane, kind, header, start, outer }: Span, carrier = outer as Span): Outer {
  const { source, destination, addressLength } = carrier.ip;
  const portAt = (field: number): number | undefined =>
    carrier.kind === 'udp' ? bytes.readUInt16BE(carrier.start + field) : undefined;
  return {
    plane: plane ?? kind,
    source: bytes.subarray(source, source + addressLength),
    destination: bytes.subarray(destination, destination + addressLength),
    sourcePort: portAt(udp.Field.sourcePort),
    port: portAt(udp.Field.destinationPort),
    instance: header?.hasInstance ? header.instance : undefined,
    start,
    frame: header?.kind === 'ethernet' ? header.payload : undefined,
  };
}

/** The source MAC address of the frame in a tunnel packet. */
export function innerSender({ tapped, outer }: Sighting): Buffer | undefined {
  if (outer?.frame === undefined) return undefined;
  return tapped.bytes.subarray(outer.frame + ethernet.Field.source, outer.frame + ethernet.Field.type);
}

export class SightingReader {
  readonly #walker = new Walker();
  readonly #tunnels: TunnelFinder;

  /** `ports` names the planes on ports that are not their own. */
  constructor(ports: ReadonlyMap<number, string>) {
    this.#tunnels = new TunnelFinder(ports);
  }

  read(tapped: Tapped): Sighting {
    const { bytes, etherType } = tapped;
    const outline = this.#walker.walk(bytes, { link: etherType, tunnels: this.#tunnels });
    const spans = Array.from({ length: outline.count }, (_, depth) => outline.at(depth)).filter(
      ({ within }) => within !== 'quotation',
    );
    const tunnel = spans.find(({ startsTunnel }) => startsTunnel);
    const packet = spans.slice(tunnel?.depth).findLast(({ kind }) => kind === 'ipv4' || kind === 'ipv6');
    const transport = packet && spans[packet.depth + 1];
    const piece = outline.piece();
    return {
      tapped,
      outer: tunnel && outerOf(bytes, tunnel),
      inner: packet && headersOf(bytes.subarray(packet.start)),
      headersLength:
        transport?.kind === 'tcp'
          ? transport.payload
          : Math.min(bytes.length, (transport?.start ?? bytes.length) + QUOTED_LENGTH),
      fragmentOf: piece?.key,
    };
  }
}
