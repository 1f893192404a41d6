// VRRP (RFC 5798), and CARP, which shares its number and its checksum's place.
//
//   version:4 | type:4 | router:8 | priority:8 | address count:8 | 16 bits by version | checksum:16 | addresses

import { pseudoHeaderSum } from '@underpass/checksum';
import { endOfWhole, judgeSum } from '../../judge/sums.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { payloadEntry } from '../data.ts';

const PROTOCOL = 112;
const Field = { version: 0, router: 1, priority: 2, checksum: 6 } as const;
const LENGTH = 8;

export const vrrpEntry: Entry = defineEntry({
  name: 'vrrp',
  role: 'end',
  announcedBy: { ipProtocol: [PROTOCOL] },
  step: (span) => (span.claim(LENGTH) ? payloadEntry : undefined),
  describe(fields) {
    fields.bits('version', Field.version, 1, 0xf0);
    const router = fields.number('router', Field.router, 1);
    fields.number('priority', Field.priority, 1);
    fields.hex('checksum', Field.checksum, 2);
    return `router ${router}`;
  },
  rules: [
    // Version 3 sums a pseudo-header, and version 2 does not. Over IPv4, routers differ on it, so either is good.
    (span, { view }, memory) => {
      const end = endOfWhole(span);
      const plain = judgeSum(memory, span, Field.checksum, end);
      if (plain.expected === null || (plain.cause === 'matches' && span.ip.version === 4)) return plain;
      if (span.ip.version === 4 && view.getUint8(span.start) >> 4 < 3) return plain;
      return judgeSum(
        memory,
        span,
        Field.checksum,
        end,
        pseudoHeaderSum(span.addressSum, PROTOCOL, end - span.start),
      );
    },
  ],
});
