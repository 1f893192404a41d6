// IGMP (RFC 3376).
//
//   type:8 | code:8 | checksum:16 | the rest by type

import { nameIn } from '@underpass/codecs/wire';
import { endOfWhole, judgeSum } from '../../judge/sums.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { payloadEntry } from '../data.ts';

const Field = { type: 0, code: 1, checksum: 2 } as const;
const LENGTH = 4;
const typeName = nameIn({
  query: 0x11,
  'v1 report': 0x12,
  'v2 report': 0x16,
  leave: 0x17,
  'v3 report': 0x22,
});

export const igmpEntry: Entry = defineEntry({
  name: 'igmp',
  role: 'end',
  announcedBy: { ipProtocol: [2] },
  step: (span) => (span.claim(LENGTH) ? payloadEntry : undefined),
  describe(fields) {
    const type = fields.number('type', Field.type, 1, typeName);
    fields.number('code', Field.code, 1);
    fields.hex('checksum', Field.checksum, 2);
    return typeName(type) ?? `type ${type}`;
  },
  rules: [(span, _, memory) => judgeSum(memory, span, Field.checksum, endOfWhole(span))],
});
