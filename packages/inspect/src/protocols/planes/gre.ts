// GRE (RFC 2784, RFC 2890), over IP or in UDP (RFC 8086). The codec has its layout, and NVGRE's.
// PPTP's version 1 (RFC 2637, section 4.1) splits the key, and may add a word:
//
//   0 0 K S 0:4 | A | 0:4 | version:3 | 0x880b | payload length:16 | call:16 | if S, sequence:32 | if A, acknowledgment:32

import { flagsIn, gre, PLANE_TABLE, Protocol, Space } from '@underpass/codecs/wire';
import { endOfWhole, judgeSum, whenZero } from '../../judge/sums.ts';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { payloadEntry } from '../data.ts';
import { pppEntry } from '../link/ppp.ts';
import { payloadOf, readPlane } from './plane.ts';

/** The reply inside a keepalive names no protocol. */
const KEEPALIVE = 0;
const Pptp = { version: 1, acknowledges: 0x0080, length: 4, call: 6, sequence: 8 } as const;
const pptpFlags = flagsIn({ ...gre.Flag, acknowledgment: Pptp.acknowledges });

/** The entry of the plane `nvgre` reads all GRE, and is named for that. */
export const GRE: Partial<Entry> = {
  name: 'gre',
  announcedBy: { ipProtocol: [Protocol.gre], udpPort: [4754] },
  recognises: (view, { payload, limit }) =>
    payload + gre.HEADER_LENGTH <= limit && !(view.getUint16(payload) & gre.UNSUPPORTED_FLAGS),
  step: stepOverGre,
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
};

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
  const flags = span.holds(gre.HEADER_LENGTH) ? view.getUint16(span.start) : 0;
  if ((flags & gre.VERSION) === Pptp.version) return walk.become(span, pptpEntry);
  const header = readPlane(span, walk, PLANE_TABLE.nvgre);
  if (!span.holds(gre.HEADER_LENGTH) || !gre.isNvgre(flags, view.getUint16(span.start + gre.Field.etherType)))
    span.plane = undefined;
  if (header.next === KEEPALIVE) return payloadEntry;
  // Access points tunnel their clients' frames under EtherTypes that on a link mean something harmless.
  const isOwnType = !header.kind && walk.lookUp(Space.etherType, header.next) === payloadEntry;
  return isOwnType ? walk.announceUnread("a vendor's own payload in GRE") : payloadOf(header, walk);
}

function hasChecksum(span: Span, view: DataView): boolean {
  return span.holds(gre.HEADER_LENGTH) && (view.getUint16(span.start) & gre.Flag.checksum) !== 0;
}
