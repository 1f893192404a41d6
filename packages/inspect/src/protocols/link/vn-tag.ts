// Cisco's VN-Tag, between a fabric extender and its switch.
//
//   direction:1 | pointer:1 | destination:14 | looped:1 | 0:1 | version:2 | source:12 | EtherType:16

import { defineEntry, type Entry } from '../../walk/entry.ts';
import { afterType, describeType } from './ethernet.ts';

const Field = { destination: 0, source: 2, type: 4 } as const;
const LENGTH = 6;

export const vnTagEntry: Entry = defineEntry({
  name: 'vn-tag',
  role: 'wrapper',
  announcedBy: { etherType: [0x8926] },
  step: (span, walk) => (span.claim(LENGTH) ? afterType(span, walk) : undefined),
  describe(fields) {
    fields.bits('direction', Field.destination, 2, 0x8000);
    fields.bits('pointer', Field.destination, 2, 0x4000);
    const destination = fields.bits('destination', Field.destination, 2, 0x3fff);
    fields.bits('looped', Field.source, 2, 0x8000);
    fields.bits('version', Field.source, 2, 0x3000);
    const source = fields.bits('source', Field.source, 2, 0x0fff);
    describeType(fields, Field.type);
    return `interface ${source} > ${destination}`;
  },
});
