import { compact, icmp, sctp, tcp, udp } from '@underpass/codecs/wire';
import { COMPACT_TCP_SHIFT } from '../outline/layouts.ts';
import type { Span } from '../outline/span.ts';
import { type Fields, flagsIn, nameIn } from './fields.ts';
import { describeOptions, wordsAsBytes } from './ip.ts';

const tcpFlags = flagsIn(tcp.Flag);
const tcpOptionName = nameIn({
  padding: 1,
  maximumSegmentSize: 2,
  windowScale: 3,
  sackPermitted: 4,
  sack: 5,
  timestamps: 8,
  multipath: 30,
  fastOpen: 34,
});
const icmpTypeName = nameIn(icmp.Type);
const icmpv6TypeName = nameIn({
  ...icmp.TypeV6,
  parameterProblem: 4,
  routerSolicitation: 133,
  routerAdvertisement: 134,
  neighborSolicitation: 135,
  neighborAdvertisement: 136,
});

export function describeUdp(fields: Fields): string {
  const ports = describePorts(fields);
  fields.number('length', udp.Field.length, 2);
  fields.hex('checksum', udp.Field.checksum, 2);
  return ports;
}

export function describeTcp(fields: Fields): string {
  const ports = describePorts(fields);
  const state = describeTcpState(fields, 0);
  fields.hex('checksum', tcp.Field.checksum, 2);
  fields.number('urgent pointer', tcp.Field.urgentPointer, 2);
  describeOptions(fields, tcp.HEADER_LENGTH, tcpOptionName);
  return `${ports}, ${state}`;
}

export function describeCompactTcp(fields: Fields): string {
  const state = describeTcpState(fields, COMPACT_TCP_SHIFT);
  describeOptions(fields, compact.TRUNCATED_TCP_LENGTH, tcpOptionName);
  return state;
}

export function describeSctp(fields: Fields): string {
  const ports = describePorts(fields);
  fields.hex('verification tag', sctp.Field.tag, 4);
  fields.hex('checksum', sctp.Field.checksum, 4);
  return ports;
}

export function describeIcmp(fields: Fields, span: Span): string {
  const isV6 = span.kind === 'icmpv6';
  const nameOf = isV6 ? icmpv6TypeName : icmpTypeName;
  const { echoRequest, echoReply } = isV6 ? icmp.TypeV6 : icmp.Type;
  const type = fields.number('type', icmp.Field.type, 1, nameOf);
  const code = fields.number('code', icmp.Field.code, 1);
  fields.hex('checksum', icmp.Field.checksum, 2);

  if (isV6 && type === icmp.TypeV6.tooBig) return `too big, mtu ${fields.number('mtu', icmp.Field.rest, 4)}`;
  if (!isV6 && type === icmp.Type.unreachable && code === icmp.FRAGMENTATION_NEEDED) {
    return `too big, mtu ${fields.number('mtu', icmp.NEXT_HOP_MTU_FIELD, 2)}`;
  }
  if (type === echoRequest || type === echoReply) {
    fields.number('identifier', icmp.Field.rest, 2);
    fields.number('sequence', icmp.Field.rest + 2, 2);
  } else {
    fields.hex('rest of header', icmp.Field.rest, 4);
  }
  return nameOf(type) ?? `type ${type}`;
}

function describePorts(fields: Fields): string {
  const source = fields.number('source port', udp.Field.sourcePort, 2);
  return `${source} > ${fields.number('destination port', udp.Field.destinationPort, 2)}`;
}

/** The fields from the sequence number to the window, which lie `shift` bytes earlier than in TCP. */
function describeTcpState(fields: Fields, shift: number): string {
  const sequence = fields.number('sequence', tcp.Field.sequence - shift, 4);
  fields.number('acknowledgment', tcp.Field.acknowledgment - shift, 4);
  fields.bits('header length', tcp.Field.dataOffset - shift, 1, 0xf0, wordsAsBytes);
  const flags = fields.flags('flags', tcp.Field.flags - shift, 1, tcpFlags);
  fields.number('window', tcp.Field.window - shift, 2);
  return `sequence ${sequence} [${tcpFlags(flags)}]`;
}
