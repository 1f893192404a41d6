// Provider Backbone Bridging (IEEE 802.1ah). The customer's whole frame follows.
//
//   priority:3 | drop eligible:1 | customer addresses:1 | 0:3 | service:24

import { defineEntry, type Entry } from '../../walk/entry.ts';
import { ethernetEntry } from './ethernet.ts';

const LENGTH = 4;

export const pbbEntry: Entry = defineEntry({
  name: 'pbb',
  role: 'wrapper',
  announcedBy: { etherType: [0x88e7] },
  step: (span) => (span.claim(LENGTH) ? ethernetEntry : undefined),
  describe(fields) {
    fields.bits('priority', 0, 1, 0xe0);
    fields.bits('drop eligible', 0, 1, 0x10);
    return `service ${fields.number('service', 1, 3)}`;
  },
});
