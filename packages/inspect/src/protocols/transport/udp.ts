// UDP (RFC 768), whose layout is in the codec, and UDP-Lite (RFC 3828), which has its checksum's coverage in
// place of the length.

import { pseudoHeaderSum } from '@underpass/checksum';
import { ip, Protocol, Space, udp } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { finding } from '../../judge/finding.ts';
import { holdsSeed, judgeSegment, judgeSum, unjudged } from '../../judge/sums.ts';
import { defineEntry, type Entry, type Walk } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { payloadEntry } from '../data.ts';
import { describePorts } from './ports.ts';

const CHECKSUM = { protocol: Protocol.udp, offset: udp.Field.checksum } as const;
const LITE_PROTOCOL = 136;
/** What Linux's NAT makes of a zero checksum when it has changed nothing that the sum would notice. */
const MANGLED_ZERO = 0xffff;

export const udpEntry: Entry = defineEntry({
  name: 'udp',
  role: 'carrier',
  announcedBy: { ipProtocol: [Protocol.udp] },
  step(span, walk) {
    if (!span.claim(udp.HEADER_LENGTH)) return undefined;
    const room = span.end - span.start;
    // Zero stands for a length that overflows the field (RFC 2675, section 4).
    const length = walk.view.getUint16(span.start + udp.Field.length) || (room > ip.MAX_LENGTH ? room : 0);
    if (length < udp.HEADER_LENGTH)
      return span.refuse(`its length field claims ${length} bytes, less than its header`);
    span.claimLength(length);
    return walk.announceByPort(Space.udpPort, span);
  },
  describe: (fields) => describeUdp(fields, 'length'),
  rules: [
    (span, walk, memory) => {
      if (span.problem === 'malformed' && !walk.isCut) return undefined;
      if (isOmitted(span, walk)) return finding(span, 'zero', span.start + udp.Field.checksum, 0, null);
      const judged = judgeSegment(span, walk, memory, CHECKSUM);
      if (judged.cause === 'mismatch' && judged.found === MANGLED_ZERO) judged.cause = 'adjusted-zero';
      return judged;
    },
  ],
  looksUnfinished: (span, walk) => holdsSeed(span, walk, CHECKSUM),
});

export const udpLiteEntry: Entry = defineEntry({
  name: 'udp-lite',
  role: 'end',
  announcedBy: { ipProtocol: [LITE_PROTOCOL] },
  step(span, { view }) {
    if (!span.claim(udp.HEADER_LENGTH)) return undefined;
    const covered = coverageOf(span, view);
    const isPossible =
      covered >= udp.HEADER_LENGTH && (span.start + covered <= span.end || span.within !== 'packet');
    return isPossible ? payloadEntry : span.refuse(`its checksum claims to cover ${covered} bytes`);
  },
  describe: (fields) => describeUdp(fields, 'checksum coverage'),
  rules: [
    (span, { view }, memory) => {
      if (span.problem || span.within === 'fragment')
        return unjudged(view, span, span.start + udp.Field.checksum, Number.POSITIVE_INFINITY);
      const pseudoHeader = pseudoHeaderSum(span.addressSum, LITE_PROTOCOL, span.end - span.start);
      return judgeSum(memory, span, udp.Field.checksum, span.start + coverageOf(span, view), pseudoHeader);
    },
  ],
});

/** UDP may go without a checksum over IPv4, and over IPv6 if it carries a tunnel (RFC 6935). */
function isOmitted(span: Span, walk: Walk): boolean {
  const field = span.start + udp.Field.checksum;
  if (!span.holds(udp.HEADER_LENGTH) || walk.view.getUint16(field) !== 0) return false;
  if (walk.remoteChecksums.at(field)) return false;
  const carried = span.depth + 1 < walk.count ? walk.at(span.depth + 1).role : 'end';
  return span.ip.version !== 6 || carried !== 'end';
}

function coverageOf({ start, end }: Span, view: DataView): number {
  return view.getUint16(start + udp.Field.length) || end - start;
}

function describeUdp(fields: Fields, lengthName: string): string {
  const ports = describePorts(fields);
  fields.number(lengthName, udp.Field.length, 2);
  fields.hex('checksum', udp.Field.checksum, 2);
  return ports;
}
