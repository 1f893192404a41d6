import { ip, ipv4, ipv6, Protocol, zeroPassIpv6 } from '@underpass/codecs/wire';
import { type Fields, flagsIn, nameIn } from './fields.ts';

export const protocolName = nameIn(Protocol);
export const wordsAsBytes = (words: number): string => `${words * 4} bytes`;

const ecnName = nameIn({
  'not-ect': ip.Ecn.notCapable,
  'ect(1)': ip.Ecn.capable1,
  'ect(0)': ip.Ecn.capable0,
  ce: ip.Ecn.congested,
});
const ipv4Flags = flagsIn({ "don't fragment": ipv4.DONT_FRAGMENT, moreFragments: ipv4.MORE_FRAGMENTS });
const ipv4OptionName = nameIn({
  padding: ipv4.Option.padding,
  recordRoute: 7,
  timestamp: 0x44,
  looseRoute: ipv4.Option.looseRoute,
  strictRoute: ipv4.Option.strictRoute,
  routerAlert: 0x94,
});
const ipv6OptionName = nameIn({ padding: 1, routerAlert: 5, jumboPayload: 0xc2, homeAddress: 0xc9 });
const IPV6_PAD_1 = 0;
const IPV6_OPTIONS = 2;
const ROUTING_TYPE_DATA = 4;
const FRAGMENT_IDENTIFICATION = 4;
const Authentication = { index: 4, sequence: 8, value: 12 } as const;

export function describeIpv4(fields: Fields): string {
  const { Field } = ipv4;
  fields.bits('version', 0, 1, 0xf0);
  fields.bits('header length', 0, 1, 0x0f, wordsAsBytes);
  fields.bits('dscp', Field.tos, 1, 0xfc);
  fields.bits('ecn', Field.tos, 1, ip.ECN_MASK, ecnName);
  fields.number('total length', Field.totalLength, 2);
  fields.hex('identification', Field.identification, 2);
  fields.flags('flags', Field.fragment, 2, ipv4Flags, ~ipv4.FRAGMENT_OFFSET);
  fields.bits('fragment offset', Field.fragment, 2, ipv4.FRAGMENT_OFFSET, eightsAsBytes);
  fields.number('ttl', Field.ttl, 1);
  fields.number('protocol', Field.protocol, 1, protocolName);
  fields.hex('checksum', Field.checksum, 2);
  const summary = describeAddresses(fields, Field.source, ipv4.ADDRESS_LENGTH);
  describeOptions(fields, ipv4.HEADER_LENGTH, ipv4OptionName);
  return summary;
}

/** TCP's options have the form of IPv4's. */
export function describeOptions(
  fields: Fields,
  start: number,
  nameOf: (type: number) => string | undefined,
): void {
  let at = start;
  while (at < fields.length) {
    const length = ipv4.optionLength(fields.view, fields.start + at, fields.start + fields.length);
    if (length === 0) break;
    fields.data('option', at, length, nameOf(fields.peek(at, 1)));
    at += length;
  }
  fields.data('option padding', at);
}

export function describeIpv6(fields: Fields): string {
  describeIpv6FirstWords(fields);
  return describeAddresses(fields, ipv6.Field.source, ipv6.ADDRESS_LENGTH);
}

export function describeZeroPassIpv6(fields: Fields): string {
  describeIpv6FirstWords(fields);
  fields.hex('checksum', zeroPassIpv6.Field.checksum, 2);
  fields.number('hop copy', zeroPassIpv6.Field.hopCopy, 1);
  return describeAddresses(fields, zeroPassIpv6.Field.source, ipv6.ADDRESS_LENGTH);
}

export function describeExtension(fields: Fields, protocol: number): string {
  const { ExtensionField } = ipv6;
  fields.number('next header', 0, 1, protocolName);
  if (protocol === Protocol.fragment) {
    fields.bits('fragment offset', ExtensionField.fragment, 2, ipv6.FRAGMENT_OFFSET, eightsAsBytes);
    fields.bits('more fragments', ExtensionField.fragment, 2, ipv6.MORE_FRAGMENTS);
    fields.hex('identification', FRAGMENT_IDENTIFICATION, 4);
  } else {
    fields.number('length', ExtensionField.length, 1, () => `${fields.length} bytes`);
    if (protocol === Protocol.routing) describeRoute(fields);
    else if (protocol === Protocol.authentication) describeAuthentication(fields);
    else describeIpv6Options(fields);
  }
  return protocolName(protocol) ?? '';
}

function describeIpv6FirstWords(fields: Fields): void {
  fields.bits('version', 0, 1, 0xf0);
  fields.bits('dscp', 0, 2, 0x0fc0);
  fields.bits('ecn', 1, 1, 0x30, ecnName);
  fields.bits('flow label', 1, 3, ipv6.FLOW_LABEL);
  fields.number('payload length', ipv6.Field.payloadLength, 2);
  fields.number('next header', ipv6.Field.nextHeader, 1, protocolName);
  fields.number('hop limit', ipv6.Field.hopLimit, 1);
}

function describeAddresses(fields: Fields, at: number, length: number): string {
  return `${fields.address('source', at, length)} > ${fields.address('destination', at + length, length)}`;
}

function describeRoute(fields: Fields): void {
  const { routingType, segmentsLeft, addresses } = ipv6.ExtensionField;
  fields.number('routing type', routingType, 1);
  fields.number('segments left', segmentsLeft, 1);
  fields.hex('type data', ROUTING_TYPE_DATA, 4);
  for (let at: number = addresses; at < fields.length; at += ipv6.ADDRESS_LENGTH) {
    fields.address('address', at, ipv6.ADDRESS_LENGTH);
  }
}

function describeAuthentication(fields: Fields): void {
  fields.hex('security parameters index', Authentication.index, 4);
  fields.number('sequence', Authentication.sequence, 4);
  fields.data('integrity check value', Authentication.value);
}

function describeIpv6Options(fields: Fields): void {
  for (let at = IPV6_OPTIONS; at < fields.length; ) {
    const type = fields.peek(at, 1);
    const length = type === IPV6_PAD_1 ? 1 : Math.min(2 + fields.peek(at + 1, 1), fields.length - at);
    fields.data('option', at, length, type === IPV6_PAD_1 ? 'padding' : ipv6OptionName(type));
    at += length;
  }
}

export function eightsAsBytes(units: number): string {
  return `${units * 8} bytes`;
}
