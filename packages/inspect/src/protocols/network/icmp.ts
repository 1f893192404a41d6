// ICMP (RFC 792) and ICMPv6 (RFC 4443), whose layout is in the codec. An error quotes the packet that caused it,
// and may end in an extension (RFC 4884):
//
//   version:4 | 0:12 | checksum:16 | objects

import { finish, subtract, VALID } from '@underpass/checksum';
import { icmp, ipv4, nameIn, Protocol } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { finding } from '../../judge/finding.ts';
import { endOfWhole, holdsSeed, judgeSegment, judgeSum, unmetered } from '../../judge/sums.ts';
import { defineEntry, type Entry, type Next, type Rule, type Walk } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { payloadEntry } from '../data.ts';

const V6_CHECKSUM = { protocol: Protocol.icmpv6, offset: icmp.Field.checksum } as const;
const Extension = { firstWord: 0x2000, checksum: 2, length: 4 } as const;
/** Where an error says how long its quotation is, and in what unit. */
const QUOTATION_LENGTH = { 4: { field: 5, unit: 4 }, 6: { field: 4, unit: 8 } } as const;
/** The least that comes before an extension, and exactly what does where the error does not say. */
const PADDED_QUOTATION = 128;
const EXTENDED_TYPES: Readonly<Record<4 | 6, readonly number[]>> = {
  4: [icmp.Type.unreachable, icmp.Type.timeExceeded, icmp.Type.parameterProblem],
  6: [icmp.TypeV6.unreachable, icmp.TypeV6.timeExceeded],
};

const icmpTypeName = nameIn(icmp.Type);
const icmpv6TypeName = nameIn({
  ...icmp.TypeV6,
  parameterProblem: 4,
  routerSolicitation: 133,
  routerAdvertisement: 134,
  neighborSolicitation: 135,
  neighborAdvertisement: 136,
});

export const icmpEntry: Entry = defineEntry({
  name: 'icmp',
  role: 'end',
  announcedBy: { ipProtocol: [Protocol.icmp] },
  step: (span, walk) => step(span, walk, 4),
  describe: describeIcmp,
  rules: [
    (span, _, memory) => judgeSum(memory, span, icmp.Field.checksum, endOfWhole(span)),
    extensionRule(4),
  ],
});

export const icmpv6Entry: Entry = defineEntry({
  name: 'icmpv6',
  role: 'end',
  announcedBy: { ipProtocol: [Protocol.icmpv6] },
  step: (span, walk) => step(span, walk, 6),
  describe: describeIcmp,
  rules: [(span, walk, memory) => judgeSegment(span, walk, memory, V6_CHECKSUM), extensionRule(6)],
  looksUnfinished: (span, walk) => holdsSeed(span, walk, V6_CHECKSUM),
});

function step(span: Span, walk: Walk, version: 4 | 6): Next {
  // ICMPv6 leaves all after the checksum to the message, and some messages are shorter than eight bytes.
  const least = version === 6 ? Math.max(icmp.Field.rest, span.end - span.start) : icmp.HEADER_LENGTH;
  if (!span.claim(Math.min(least, icmp.HEADER_LENGTH))) return undefined;
  if (!icmp.isError(version, walk.view.getUint8(span.start))) return payloadEntry;
  walk.nextWithin = 'quotation';
  return walk.announceIp(span);
}

function extensionRule(version: 4 | 6): Rule {
  const { field, unit } = QUOTATION_LENGTH[version];
  return (span, { view }, memory) => {
    const { payload, end } = span;
    if (payload + PADDED_QUOTATION + Extension.length > end || !span.isWhole || span.within !== 'packet')
      return undefined;
    if (!EXTENDED_TYPES[version].includes(view.getUint8(span.start))) return undefined;
    const stated = view.getUint8(span.start + field) * unit;
    const start = payload + Math.max(stated, PADDED_QUOTATION);
    if (start + Extension.length > end || view.getUint16(start) !== Extension.firstWord) return undefined;

    const at = start + Extension.checksum;
    const found = view.getUint16(at);
    const total = memory.sum(start, end, unmetered);
    if (total === VALID) return finding(span, 'matches', at, found, found, 'icmp-extension');
    // With no length stated, these bytes may be more of the quoted packet. Zero means that there is no checksum.
    const mayBeQuoted =
      stated === 0 && (version === 6 || view.getUint16(payload + ipv4.Field.totalLength) > PADDED_QUOTATION);
    if (mayBeQuoted || found === 0) return undefined;
    return finding(span, 'mismatch', at, found, finish(subtract(total, found)), 'icmp-extension');
  };
}

function describeIcmp(fields: Fields, span: Span): string {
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
