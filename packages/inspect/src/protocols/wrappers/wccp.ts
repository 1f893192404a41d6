// A packet that WCCP redirects, in GRE. Version 1 has no header, and nothing but the first byte tells them apart.
//
//   dynamic:1 | alternative:1 | unavailable:1 | 0:5 | service:8 | alternative bucket:8 | primary bucket:8

import { defineEntry, type Entry } from '../../walk/entry.ts';
import { holdsIp } from '../../walk/evidence.ts';

const Field = { flags: 0, service: 1, alternative: 2, primary: 3 } as const;
const LENGTH = 4;
const RESERVED_FLAGS = 0x1f;

export const wccpEntry: Entry = defineEntry({
  name: 'wccp',
  role: 'wrapper',
  announcedBy: { etherType: [0x883e] },
  step(span, walk) {
    const { view } = walk;
    const first = span.holds(1) ? view.getUint8(span.start) : 0;
    const isBare = (first >> 4 === 4 && first & RESERVED_FLAGS) || holdsIp(view, span.start, span, false);
    return isBare || span.claim(LENGTH) ? walk.announceIp(span) : undefined;
  },
  describe(fields) {
    if (fields.length === 0) return 'no header';
    fields.hex('flags', Field.flags, 1);
    const service = fields.number('service', Field.service, 1);
    fields.number('alternative bucket', Field.alternative, 1);
    fields.number('primary bucket', Field.primary, 1);
    return `service ${service}`;
  },
});
