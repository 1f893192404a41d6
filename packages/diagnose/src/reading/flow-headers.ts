// Reads the few fields that place a packet in a conversation. Any of them may be cut off by the snap length.

import { mix } from '@underpass/analysis/tables';
import { compact, type IpLayout, icmp, ip, ipv4, Protocol, tcp, udp } from '@underpass/codecs/wire';
import { readCompactFlow, type Span } from '@underpass/inspect';
import { type FlowHeaders, NONE, type Refusal, type Sighting } from '../observations/sighting.ts';

/** ARP for IPv4 over Ethernet (RFC 826). */
const Arp = {
  lengths: 4,
  ethernetAndIpv4: 0x0604,
  operation: 6,
  sender: 14,
  target: 24,
  length: 28,
} as const;
const ArpOperation = { request: 1, reply: 2 } as const;
/** RFC 4861, sections 4.3 and 4.4. */
const Neighbour = { solicitation: 135, advertisement: 136, target: 8, length: 24 } as const;
/** No IP protocol has this number, so it keeps these flows apart from all others. */
const NEIGHBOUR_PROTOCOL = 0xff;
const PORTS_LENGTH = 4;
const TCP_MAX_HEADER_LENGTH = 60;
/** The kind and length of the maximum segment size option, which SYNs put first. */
const MSS_OPTION = 0x0204;
/** How many bytes from the transport header on go into a fingerprint. */
const FINGERPRINT_LENGTH = 32;

/** "Destination unreachable", by its code: RFC 792 and RFC 1812 for IPv4, and RFC 4443 for IPv6. */
const UNREACHABLE: Readonly<Record<number, readonly Refusal[]>> = {
  // biome-ignore format: one row for each range of codes
  4: [
    'network', 'host', 'protocol', 'port', 'too-big', 'network', 'network', 'host', 'prohibited',
    'prohibited', 'prohibited', 'network', 'host', 'prohibited',
  ],
  6: ['network', 'prohibited', 'network', 'host', 'port', 'prohibited', 'prohibited'],
};
const ICMPV6_PARAMETER_PROBLEM = { type: 4, unknownNextHeader: 1 } as const;

/** `limit` is where the captured bytes stop. */
export function readIp(view: DataView, layout: IpLayout, limit: number, into: FlowHeaders): void {
  const { version, protocol, transport } = layout;
  start(into, protocol, layout.end - layout.start);
  into.source.read(view, layout.source, version);
  into.destination.read(view, layout.finalDestination, version);
  into.ttl = ip.ttl(view, layout.start);
  if (layout.fragment === 'later') return;
  if (protocol === Protocol.icmp || protocol === Protocol.icmpv6) readIcmp(view, layout, limit, into);
  else if (transport + PORTS_LENGTH <= limit && hasPorts(protocol)) {
    // SCTP answers as UDP does, for our purposes: any packet from the other side shows that it was reached.
    into.kind = protocol === Protocol.tcp ? 'tcp' : 'udp';
    into.sourcePort = view.getUint16(transport + udp.Field.sourcePort);
    into.destinationPort = view.getUint16(transport + udp.Field.destinationPort);
    if (protocol === Protocol.tcp) readTcp(view, transport, limit, layout.end - transport, into);
  }
}

export function readArp(view: DataView, { start: at, limit }: Span, into: FlowHeaders): void {
  if (at + Arp.length > limit || view.getUint16(at + Arp.lengths) !== Arp.ethernetAndIpv4) return;
  const operation = view.getUint16(at + Arp.operation);
  start(into, NEIGHBOUR_PROTOCOL, 0);
  into.source.read(view, at + Arp.sender, 4);
  into.destination.read(view, at + Arp.target, 4);
  into.ttl = 0;
  into.isRequest = operation === ArpOperation.request;
  // An announcement, or a probe for a duplicate address, expects no answer (RFC 5227).
  const isQuery = into.source.hash !== 0 && into.source.hash !== into.destination.hash;
  if (isQuery && operation <= ArpOperation.reply) into.kind = 'neighbour';
}

/** Compact LISP keeps the inner addresses and ports in its outer addresses, and only part of a TCP header. */
export function readCompact(view: DataView, span: Span, into: FlowHeaders): void {
  const form = span.kind === 'lisp-compact' ? 1 : 2;
  const flow = readCompactFlow(view, span.ip.source, form);
  const isTcp = flow.protocol === Protocol.tcp;
  const rest = span.end - span.payload;
  const dropped = isTcp ? tcp.HEADER_LENGTH - compact.TRUNCATED_TCP_LENGTH : udp.HEADER_LENGTH;
  start(into, flow.protocol, ipv4.HEADER_LENGTH + dropped + rest);
  into.source.setIpv4(flow.source);
  into.destination.setIpv4(flow.destination);
  into.ttl = ip.ttl(view, span.ip.start);
  if (flow.fragment) return;
  into.kind = isTcp ? 'tcp' : 'udp';
  into.sourcePort = form === 1 ? flow.sourcePort : view.getUint16(span.start - udp.HEADER_LENGTH);
  into.destinationPort = flow.destinationPort;
  if (isTcp) readTcp(view, span.payload - PORTS_LENGTH, span.limit, dropped + rest, into);
}

/** Fills in what an ICMP error means. The ICMP header is at `at`, and was captured whole. */
export function readRefusal(view: DataView, at: number, version: number, into: Sighting): void {
  const type = view.getUint8(at + icmp.Field.type);
  const code = view.getUint8(at + icmp.Field.code);
  const types = version === 4 ? icmp.Type : icmp.TypeV6;
  into.reportedMtu = 0;
  if (type === types.unreachable) into.refusal = UNREACHABLE[version]?.[code] ?? 'prohibited';
  else if (type === types.timeExceeded) into.refusal = code === 0 ? 'time-exceeded' : undefined;
  else if (version === 6 && type === icmp.TypeV6.tooBig) into.refusal = 'too-big';
  else if (version === 6 && type === ICMPV6_PARAMETER_PROBLEM.type)
    into.refusal = code === ICMPV6_PARAMETER_PROBLEM.unknownNextHeader ? 'protocol' : undefined;
  if (into.refusal !== 'too-big') return;
  into.reportedMtu =
    version === 4 ? view.getUint16(at + icmp.NEXT_HOP_MTU_FIELD) : view.getUint32(at + icmp.Field.rest);
}

/**
 * Hashes what stays the same from hop to hop, given the inner packet's transport header at `at`.
 * `layout` is its IP header, if it has one.
 */
export function fingerprint(
  view: DataView,
  at: number,
  limit: number,
  layout: IpLayout | undefined,
  into: Sighting,
): void {
  const { source, destination, size, kind, dataLength } = into.flow;
  const identification = layout?.version === 4 ? view.getUint16(layout.start + ipv4.Field.identification) : 0;
  const offset = layout?.version === 4 ? view.getUint16(layout.start + ipv4.Field.fragment) : 0;
  let hash = mix(mix(mix((offset << 16) | identification, source.hash), destination.hash), size);
  const end = Math.min(limit, at + FINGERPRINT_LENGTH);
  // Offload may finish the checksum between one capture and the next.
  const checksum = at + (kind === 'tcp' ? tcp.Field.checksum : kind === 'udp' ? udp.Field.length : NONE);
  for (let word = at; word + 4 <= end; word += 4)
    if (word !== checksum) hash = mix(hash, view.getInt32(word));
  into.fingerprint = hash;
  const isWhole = layout?.fragment === 'whole' && end >= Math.min(layout.end, at + udp.HEADER_LENGTH);
  into.isUnique =
    isWhole && (kind === 'echo' || (identification !== 0 && (kind !== 'tcp' || dataLength > 0)));
}

function start(into: FlowHeaders, protocol: number, size: number): void {
  into.isRead = true;
  into.kind = 'other';
  into.protocol = protocol;
  into.size = size;
  into.sourcePort = 0;
  into.destinationPort = 0;
  into.dataLength = 0;
  into.optionsLength = 0;
}

function hasPorts(protocol: number): boolean {
  return protocol === Protocol.tcp || protocol === Protocol.udp || protocol === Protocol.sctp;
}

/** `length` is that of the whole segment on the wire. */
function readTcp(view: DataView, at: number, limit: number, length: number, into: FlowHeaders): void {
  into.flags = NONE;
  into.mss = 0;
  if (at + tcp.Field.dataOffset > limit) return;
  into.sequence = view.getInt32(at + tcp.Field.sequence);
  into.acknowledgment = view.getInt32(at + tcp.Field.acknowledgment);
  if (at + tcp.Field.window > limit) {
    // A snap length of 96 cuts VXLAN's inner TCP header here. Only a SYN acknowledges nothing.
    into.flags = into.acknowledgment === 0 ? tcp.Flag.syn : tcp.Flag.ack;
    into.dataLength = Math.max(0, length - TCP_MAX_HEADER_LENGTH);
    return;
  }
  const headerLength = Math.max(tcp.HEADER_LENGTH, (view.getUint8(at + tcp.Field.dataOffset) >> 4) * 4);
  into.flags = view.getUint8(at + tcp.Field.flags);
  into.dataLength = Math.max(0, length - headerLength);
  into.optionsLength = headerLength - tcp.HEADER_LENGTH;
  const options = at + tcp.HEADER_LENGTH;
  const mayOffer = into.flags & tcp.Flag.syn && into.optionsLength >= 4 && options + 4 <= limit;
  if (mayOffer && view.getUint16(options) === MSS_OPTION) into.mss = view.getUint16(options + 2);
}

function readIcmp(
  view: DataView,
  { version, transport: at }: IpLayout,
  limit: number,
  into: FlowHeaders,
): void {
  if (at >= limit) return;
  const type = view.getUint8(at + icmp.Field.type);
  const { echoRequest, echoReply } = version === 4 ? icmp.Type : icmp.TypeV6;
  if (type === echoRequest || type === echoReply) {
    const wordAt = (offset: number): number => (at + offset + 2 <= limit ? view.getUint16(at + offset) : 0);
    into.kind = 'echo';
    into.isRequest = type === echoRequest;
    into.sourcePort = into.destinationPort = wordAt(icmp.Field.rest);
    into.sequence = wordAt(icmp.Field.rest + 2);
    // Any number of hosts may answer a ping to a group, or none.
    if (into.destination.isMulticast) into.kind = 'other';
  } else if (version === 6 && (type === Neighbour.solicitation || type === Neighbour.advertisement)) {
    if (at + Neighbour.length <= limit) readNeighbour(view, at, type === Neighbour.solicitation, into);
  }
}

function readNeighbour(view: DataView, at: number, isRequest: boolean, into: FlowHeaders): void {
  const { source, destination } = into;
  // A probe for a duplicate address comes from ::, and an announcement goes to all nodes.
  const isQuery = isRequest ? !source.isUnspecified : !destination.isMulticast;
  (isRequest ? destination : source).read(view, at + Neighbour.target, 6);
  into.isRequest = isRequest;
  into.ttl = 0;
  if (!isQuery) return;
  into.kind = 'neighbour';
  into.protocol = NEIGHBOUR_PROTOCOL;
}
