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
  step: (span) => (span.claim(gue.ETHER_IP_LENGTH) ? ethernetEntry : undefined),
  describe: (fields) => `version ${fields.bits('version', 0, 1, 0xf0)}`,
});
