// IPv4 (RFC 791). Its layout is in the codec.

import {
  EtherType,
  eightsAsBytes,
  flagsIn,
  type IpLayout,
  ip,
  ipv4,
  nameIn,
  Protocol,
  Space,
  shim,
  wordsAsBytes,
} from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { judgeSum, whenZero } from '../../judge/sums.ts';
import { bytesOf, defineEntry, type Entry, type Piece } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { describeAddresses, describeOptions, ecnName, stepOverIp } from './ip.ts';

const ipv4Flags = flagsIn({ "don't fragment": ipv4.DONT_FRAGMENT, moreFragments: ipv4.MORE_FRAGMENTS });
const ipv4OptionName = nameIn({
  padding: ipv4.Option.padding,
  recordRoute: 7,
  timestamp: 0x44,
  looseRoute: ipv4.Option.looseRoute,
  strictRoute: ipv4.Option.strictRoute,
  routerAlert: 0x94,
});

export const ipv4Entry: Entry = defineEntry({
  name: 'ipv4',
  role: 'packet',
  announcedBy: {
    etherType: [EtherType.ipv4],
    ipProtocol: [Protocol.ipv4],
    nextProtocol: [shim.NextProtocol.ipv4],
    pppProtocol: [0x21],
  },
  step: (span, walk) => stepOverIp(span, walk, 4),
  describe: describeIpv4,
  rules: [
    (span, { view }, memory) => {
      const length = span.holds(1) ? ipv4.headerLength(view, span.start) : ipv4.HEADER_LENGTH;
      // Such a header has no checksum to speak of.
      if (length < ipv4.HEADER_LENGTH || (span.holds(1) && !ip.isIpv4(view, span.start))) return undefined;
      return whenZero(judgeSum(memory, span, ipv4.Field.checksum, span.start + length), 'zero-header');
    },
  ],
  looksUnfinished: (span, { view }) => hasZeroHeaderChecksum(view, span.ip),
  piece: pieceOf,
});

function hasZeroHeaderChecksum(view: DataView, { version, start }: IpLayout): boolean {
  return version === 4 && view.getUint16(start + ipv4.Field.checksum) === 0;
}

function pieceOf({ ip: layout, start, payload, end, depth }: Span, view: DataView): Piece | undefined {
  if (layout.fragment === 'whole') return undefined;
  const word = view.getUint16(start + ipv4.Field.fragment);
  const identification = view.getUint16(start + ipv4.Field.identification);
  return {
    key: `${view.getInt32(layout.source)} ${view.getInt32(layout.destination)} ${layout.protocol} ${identification}`,
    offset: (word & ipv4.FRAGMENT_OFFSET) * 8,
    isLast: !(word & ipv4.MORE_FRAGMENTS),
    data: bytesOf(view, payload, end),
    depth,
    head: bytesOf(view, start, payload),
    seal,
    link: 'ip',
    addressSum: 0,
  };
}

function seal(whole: DataView): boolean {
  whole.setUint16(ipv4.Field.totalLength, whole.byteLength);
  whole.setUint16(ipv4.Field.fragment, whole.getUint16(ipv4.Field.fragment) & ipv4.DONT_FRAGMENT);
  ipv4.seal(whole, 0);
  return whole.byteLength <= ip.MAX_LENGTH;
}

function describeIpv4(fields: Fields): string {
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
  fields.number('protocol', Field.protocol, 1, fields.namesOf(Space.ipProtocol));
  fields.hex('checksum', Field.checksum, 2);
  const summary = describeAddresses(fields, Field.source, ipv4.ADDRESS_LENGTH);
  describeOptions(fields, ipv4.HEADER_LENGTH, ipv4OptionName);
  return summary;
}
