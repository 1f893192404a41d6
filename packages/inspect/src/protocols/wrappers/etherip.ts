// EtherIP (RFC 3378).
//
//   version:4 | 0:12 | a frame

import { gue, Protocol } from '@underpass/codecs/wire';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { ethernetEntry } from '../link/ethernet.ts';

export const etherIpEntry: Entry = defineEntry({
  name: 'etherip',
  role: 'wrapper',
  announcedBy: { ipProtocol: [Protocol.etherIp] },
  step(span, { view }) {
    if (!span.claim(gue.ETHER_IP_LENGTH)) return undefined;
    // Bare EtherIP is let off, because some senders swap these two bytes.
    if (span.outer?.kind === 'gue' && view.getUint16(span.start) !== gue.ETHER_IP_HEADER)
      span.refuse('it is not a plain header of version 3');
    return ethernetEntry;
  },
  describe: (fields) => `version ${fields.bits('version', 0, 1, 0xf0)}`,
});
