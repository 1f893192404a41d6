// IPv6 (RFC 8200) with its extension headers, among them SRv6's (RFC 8754). Their layouts are in the codec.

import {
  EtherType,
  eightsAsBytes,
  type FieldList,
  ip,
  ipv6,
  nameIn,
  type Part,
  Protocol,
  Space,
  shim,
} from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { bytesOf, defineEntry, type Entry, type Piece } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { describeAuthentication } from './ah.ts';
import { describeAddresses, ecnName, stepOverIp } from './ip.ts';

const ipv6OptionName = nameIn({ padding: 1, routerAlert: 5, jumboPayload: 0xc2, homeAddress: 0xc9 });
const routingTypeName = nameIn(ipv6.RoutingType);
const IPV6_PAD_1 = 0;
const IPV6_OPTIONS = 2;
const ROUTING_TYPE_DATA = 4;

interface Extension {
  readonly protocol: number;
  /** Where the number that announced it lies. */
  readonly announcer: number;
  readonly start: number;
  readonly end: number;
}

export const ipv6Entry: Entry = defineEntry({
  name: 'ipv6',
  role: 'packet',
  announcedBy: {
    etherType: [EtherType.ipv6],
    ipProtocol: [Protocol.ipv6],
    nextProtocol: [shim.NextProtocol.ipv6],
    pppProtocol: [0x57],
  },
  step: (span, walk) => stepOverIp(span, walk, 6),
  describe: describeIpv6,
  *parts(view, span): Iterable<Part> {
    for (const { protocol, start, end } of extensionsOf(view, span))
      yield { name: 'ipv6-extension', start, end, describe: (fields) => describeExtension(fields, protocol) };
  },
  piece: pieceOf,
});

function* extensionsOf(view: DataView, span: Span): Generator<Extension> {
  let announcer = span.start + ipv6.Field.nextHeader;
  for (let start = span.start + ipv6.HEADER_LENGTH; start < span.payload; ) {
    const protocol = view.getUint8(announcer);
    const end = start + ipv6.extensionLength(view, start, protocol);
    yield { protocol, announcer, start, end };
    [announcer, start] = [start, end];
  }
}

function pieceOf(span: Span, view: DataView): Piece | undefined {
  if (span.ip.fragment === 'whole') return undefined;
  for (const { protocol, announcer, start, end } of extensionsOf(view, span)) {
    const word = protocol === Protocol.fragment ? view.getUint16(start + ipv6.ExtensionField.fragment) : 0;
    if (!(word & (ipv6.FRAGMENT_OFFSET | ipv6.MORE_FRAGMENTS))) continue;
    const head = bytesOf(view, span.start, start).slice();
    head[announcer - span.start] = view.getUint8(start);
    const addresses = Buffer.from(head.buffer, ipv6.Field.source, 2 * ipv6.ADDRESS_LENGTH).toString('hex');
    return {
      key: `${addresses} ${view.getInt32(start + ipv6.ExtensionField.identification)}`,
      offset: word & ipv6.FRAGMENT_OFFSET,
      isLast: !(word & ipv6.MORE_FRAGMENTS),
      data: bytesOf(view, end, span.end),
      depth: span.depth,
      head,
      seal,
      link: 'ip',
      addressSum: 0,
    };
  }
  return undefined;
}

function seal(whole: DataView): boolean {
  const length = whole.byteLength - ipv6.HEADER_LENGTH;
  whole.setUint16(ipv6.Field.payloadLength, length);
  return length <= ip.MAX_LENGTH;
}

function describeIpv6(fields: Fields): string {
  describeIpv6FirstWords(fields);
  return describeAddresses(fields, ipv6.Field.source, ipv6.ADDRESS_LENGTH);
}

export function describeIpv6FirstWords(fields: Fields): void {
  fields.bits('version', 0, 1, 0xf0);
  fields.bits('dscp', 0, 2, 0x0fc0);
  fields.bits('ecn', 1, 1, 0x30, ecnName);
  fields.bits('flow label', 1, 3, ipv6.FLOW_LABEL);
  fields.number('payload length', ipv6.Field.payloadLength, 2);
  fields.number('next header', ipv6.Field.nextHeader, 1, fields.namesOf(Space.ipProtocol));
  fields.number('hop limit', ipv6.Field.hopLimit, 1);
}

function describeExtension(fields: FieldList, protocol: number): string {
  const { ExtensionField } = ipv6;
  fields.number('next header', 0, 1, fields.namesOf(Space.ipProtocol));
  if (protocol === Protocol.fragment) {
    fields.bits('fragment offset', ExtensionField.fragment, 2, ipv6.FRAGMENT_OFFSET, eightsAsBytes);
    fields.bits('more fragments', ExtensionField.fragment, 2, ipv6.MORE_FRAGMENTS);
    fields.hex('identification', ExtensionField.identification, 4);
  } else {
    fields.number('length', ExtensionField.length, 1, () => `${fields.length} bytes`);
    if (protocol === Protocol.routing) describeRoute(fields);
    else if (protocol === Protocol.authentication) describeAuthentication(fields);
    else describeIpv6Options(fields);
  }
  return fields.namesOf(Space.ipProtocol)(protocol) ?? '';
}

function describeRoute(fields: FieldList): void {
  const { routingType, segmentsLeft, addresses } = ipv6.ExtensionField;
  const type = fields.number('routing type', routingType, 1, routingTypeName);
  fields.number('segments left', segmentsLeft, 1);
  fields.hex('type data', ROUTING_TYPE_DATA, 4);
  // RPL's addresses may be shortened, and nothing is known of other types.
  if (type === ipv6.RoutingType.rpl || !routingTypeName(type)) {
    fields.data('route', addresses);
    return;
  }
  for (let at: number = addresses; at < fields.length; at += ipv6.ADDRESS_LENGTH) {
    fields.address('address', at, ipv6.ADDRESS_LENGTH);
  }
}

function describeIpv6Options(fields: FieldList): void {
  for (let at = IPV6_OPTIONS; at < fields.length; ) {
    const type = fields.peek(at, 1);
    const length = type === IPV6_PAD_1 ? 1 : Math.min(2 + fields.peek(at + 1, 1), fields.length - at);
    fields.data('option', at, length, type === IPV6_PAD_1 ? 'padding' : ipv6OptionName(type));
    at += length;
  }
}
