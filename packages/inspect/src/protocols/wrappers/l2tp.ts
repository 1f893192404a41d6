// L2TP version 2 (RFC 2661, section 3.1). Version 3's data header depends on what was negotiated.
//
//   T L 0 0 S 0 O P | 0:4 | version:4 | if L, length:16 | tunnel:16 | session:16
//   if S, Ns:16 | Nr:16 | if O, padding length:16 | padding | PPP

import { flagsIn } from '@underpass/codecs/wire';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { payloadEntry } from '../data.ts';
import { pppEntry } from '../link/ppp.ts';

const Flag = { control: 0x8000, length: 0x4000, sequence: 0x0800, offset: 0x0200, priority: 0x0100 } as const;
const RESERVED_AND_VERSION = 0x34ff;
const l2tpFlags = flagsIn(Flag);

export const l2tpEntry: Entry = defineEntry({
  name: 'l2tp',
  role: 'wrapper',
  announcedBy: { udpPort: [1701] },
  recognises: (view, { payload, limit }) =>
    payload + 2 <= limit && [2, 3].includes(view.getUint16(payload) & RESERVED_AND_VERSION),
  step(span, walk) {
    const { view } = walk;
    if (!span.claim(2)) return undefined;
    const flags = view.getUint16(span.start);
    if ((flags & RESERVED_AND_VERSION) !== 2)
      return flags & Flag.control ? payloadEntry : walk.announceUnread('L2TPv3');
    const length = tunnelField(flags) + 4 + (flags & Flag.sequence ? 4 : 0) + (flags & Flag.offset ? 2 : 0);
    if (!span.claim(length)) return undefined;
    if (flags & Flag.offset && !span.claim(length + view.getUint16(span.payload - 2))) return undefined;
    if (flags & Flag.length) {
      const total = view.getUint16(span.start + 2);
      if (span.start + total < span.payload)
        return span.refuse(`its length field claims ${total} bytes, less than its header`);
      span.claimLength(total);
    }
    return flags & Flag.control ? payloadEntry : pppEntry;
  },
  describe(fields) {
    const flags = fields.flags('flags', 0, 2, l2tpFlags, 0xfff0);
    if (fields.bits('version', 0, 2, 0x000f) !== 2) return 'not version 2';
    if (flags & Flag.length) fields.number('length', 2, 2);
    const tunnel = fields.number('tunnel', tunnelField(flags), 2);
    return `tunnel ${tunnel}, session ${fields.number('session', tunnelField(flags) + 2, 2)}`;
  },
});

function tunnelField(flags: number): number {
  return flags & Flag.length ? 4 : 2;
}
