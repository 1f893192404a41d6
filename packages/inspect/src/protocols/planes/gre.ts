// GRE (RFC 2784, RFC 2890), over IP or in UDP (RFC 8086). The codec has its layout, and NVGRE's.
// PPTP's version 1 (RFC 2637, section 4.1) splits the key, and may add a word:
//
//   0 0 K S 0:4 | A | 0:4 | version:3 | 0x880b | payload length:16 | call:16 | if S, sequence:32 | if A, acknowledgment:32

import { EtherType, gre, Protocol } from '@underpass/codecs/wire';
import { type Fields, flagsIn } from '../../dissect/fields.ts';
import { endOfWhole, judgeSum, whenZero } from '../../judge/sums.ts';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import { Space } from '../../walk/space.ts';
import type { Span } from '../../walk/span.ts';
import { payloadEntry } from '../data.ts';
import { pppEntry } from '../link/ppp.ts';

const VERSION = 0x0007;
const VNI_LENGTH = 3;
/** The reply inside a keepalive names no protocol. */
const KEEPALIVE = 0;
const Pptp = { version: 1, acknowledges: 0x0080, length: 4, call: 6, sequence: 8 } as const;
const greFlags = flagsIn(gre.Flag);
const pptpFlags = flagsIn({ ...gre.Flag, acknowledgment: Pptp.acknowledges });

export const greEntry: Entry = defineEntry({
  name: 'gre',
  role: 'plane',
  announcedBy: { ipProtocol: [Protocol.gre], udpPort: [4754] },
  recognises: (view, { payload, limit }) =>
    payload + gre.HEADER_LENGTH <= limit && !(view.getUint16(payload) & gre.UNSUPPORTED_FLAGS),
  step: stepOverGre,
  describe: describeGre,
  rules: [
    (span, { view }, memory) =>
      hasChecksum(span, view)
        ? whenZero(judgeSum(memory, span, gre.Field.checksum, endOfWhole(span)), 'unwritten')
        : undefined,
  ],
  looksUnfinished: (span, { view }) =>
    hasChecksum(span, view) &&
    span.holds(gre.Field.checksum + 2) &&
    view.getUint16(span.start + gre.Field.checksum) === 0,
});

const pptpEntry: Entry = defineEntry({
  name: 'pptp',
  role: 'wrapper',
  step(span, { view }) {
    const flags = view.getUint16(span.start);
    if (!(flags & gre.Flag.key)) return span.refuse('it has no key');
    if (!span.claim(gre.headerLength(flags) + (flags & Pptp.acknowledges ? 4 : 0))) return undefined;
    const length = view.getUint16(span.start + Pptp.length);
    if (!(flags & gre.Flag.sequence) || length === 0) return payloadEntry;
    span.claimLength(span.payload - span.start + length);
    return pppEntry;
  },
  describe(fields) {
    const flags = fields.flags('flags', gre.Field.flags, 2, pptpFlags);
    fields.number('type', gre.Field.etherType, 2, fields.namesOf(Space.etherType));
    fields.number('payload length', Pptp.length, 2);
    const call = fields.number('call', Pptp.call, 2);
    if (flags & gre.Flag.sequence) fields.number('sequence', Pptp.sequence, 4);
    if (flags & Pptp.acknowledges) fields.number('acknowledgment', gre.headerLength(flags), 4);
    return `call ${call}`;
  },
});

function stepOverGre(span: Span, walk: Walk): Next {
  const { view } = walk;
  if (!span.claim(gre.HEADER_LENGTH)) return undefined;
  const flags = view.getUint16(span.start);
  if ((flags & VERSION) === Pptp.version) return walk.become(span, pptpEntry);
  if (flags & VERSION) return span.refuse(`its version is ${flags & VERSION}`);
  if (!span.claim(gre.headerLength(flags))) return undefined;
  if (flags & gre.UNSUPPORTED_FLAGS) return walk.announceUnread('GRE with the source routing of RFC 1701');
  if (flags & gre.Flag.checksum && gre.hasRemote(view, span.start)) {
    const start = span.payload + gre.remoteStart(view, span.start);
    walk.remoteChecksums.add(span, start, start + gre.remoteOffset(view, span.start));
  }
  const etherType = view.getUint16(span.start + gre.Field.etherType);
  if (etherType === KEEPALIVE) return payloadEntry;
  // Access points tunnel their clients' frames under EtherTypes that on a link mean something harmless.
  const isOwnType = walk.lookUp(Space.etherType, etherType) === payloadEntry;
  return isOwnType
    ? walk.announceUnread("a vendor's own payload in GRE")
    : walk.announce(Space.etherType, etherType);
}

function hasChecksum(span: Span, view: DataView): boolean {
  return span.holds(gre.HEADER_LENGTH) && (view.getUint16(span.start) & gre.Flag.checksum) !== 0;
}

/** NVGRE is the GRE that has a key and carries Ethernet. */
export function isNvgre(fields: Fields): boolean {
  return (
    (fields.peek(gre.Field.flags, 2) & gre.Flag.key) !== 0 &&
    fields.peek(gre.Field.etherType, 2) === EtherType.ethernet
  );
}

function describeGre(fields: Fields): string {
  const flags = fields.flags('flags', gre.Field.flags, 2, greFlags);
  const type = fields.number('type', gre.Field.etherType, 2, fields.namesOf(Space.etherType));
  if (flags & gre.Flag.checksum) describeGreChecksum(fields);
  const key = gre.keyField(flags);
  let summary = fields.namesOf(Space.etherType)(type) ?? '';
  if (isNvgre(fields)) {
    summary = `virtual subnet ${fields.number('virtual subnet', key, VNI_LENGTH)}`;
    fields.number('flow', key + VNI_LENGTH, 1);
  } else if (flags & gre.Flag.key) {
    summary = `key ${fields.hex('key', key, 4)}`;
  }
  if (flags & gre.Flag.sequence) fields.number('sequence', gre.headerLength(flags) - 4, 4);
  return summary;
}

function describeGreChecksum(fields: Fields): void {
  const { view, start } = fields;
  const { checksum, remoteChecksum } = gre.Field;
  fields.hex('checksum', checksum, 2);
  if (fields.peek(remoteChecksum, 2) === 0 || !gre.hasRemote(view, start)) return;
  fields.add('remote checksum start', gre.remoteStart(view, start), remoteChecksum, 2);
  fields.add(
    'remote checksum offset',
    gre.remoteStart(view, start) + gre.remoteOffset(view, start),
    remoteChecksum,
    2,
  );
}
