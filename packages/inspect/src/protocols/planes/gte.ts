// Generic TCP Encapsulation. Only a connection's history can cut its bytes into messages: see gte-streams.ts.

import { Port } from '@underpass/codecs/wire';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { describeBytes } from '../data.ts';

export const gteEntry: Entry = defineEntry({
  name: 'gte',
  role: 'plane',
  announcedBy: { tcpPort: [Port.gue] },
  step: (span) => span.claimRest(),
  describe: describeBytes,
});
