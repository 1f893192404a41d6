// PIM (RFC 7761, section 4.9).
//
//   version:4 | type:4 | 0:8 | checksum:16 | in a Register: border:1 | null:1 | 0:30 | a multicast packet

import { pseudoHeaderSum } from '@underpass/checksum';
import type { Finding } from '../../judge/finding.ts';
import { endOfWhole, judgeSum } from '../../judge/sums.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { payloadEntry } from '../data.ts';

const PROTOCOL = 103;
const Field = { type: 0, checksum: 2, flags: 4 } as const;
const LENGTH = 4;
const Register = { firstByte: 0x21, length: 8, isNull: 0x40 } as const;

export const pimEntry: Entry = defineEntry({
  name: 'pim',
  role: 'end',
  announcedBy: { ipProtocol: [PROTOCOL] },
  step(span, walk) {
    const { view } = walk;
    if (!span.claim(LENGTH)) return undefined;
    if (view.getUint8(span.start) !== Register.firstByte) return payloadEntry;
    if (!span.claim(Register.length)) return undefined;
    return view.getUint8(span.start + Field.flags) & Register.isNull ? payloadEntry : walk.announceIp(span);
  },
  describe(fields) {
    fields.bits('version', Field.type, 1, 0xf0);
    const type = fields.bits('type', Field.type, 1, 0x0f);
    fields.hex('checksum', Field.checksum, 2);
    fields.hex('register flags', Field.flags, 4);
    return `type ${type}`;
  },
  rules: [
    (span, _, memory) => {
      const upTo = (end: number): Finding => {
        const pseudoHeader =
          span.ip.version === 6 ? pseudoHeaderSum(span.addressSum, PROTOCOL, end - span.start) : 0;
        return judgeSum(memory, span, Field.checksum, end, pseudoHeader);
      };
      // A Register's checksum leaves out its packet, but one that takes it in is accepted too (section 4.9.3).
      const own = span.payload - span.start === Register.length ? upTo(span.payload) : undefined;
      if (own?.cause === 'matches') return own;
      const whole = upTo(endOfWhole(span));
      return whole.cause === 'matches' ? whole : (own ?? whole);
    },
  ],
});
