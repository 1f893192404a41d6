// ERSPAN (draft-foschiano-erspan-03): a switch's copy of a frame, in GRE. Type I has no header, and its GRE has no
// sequence number.
//
//   II    version:4 | vlan:12 | class:3 | encapsulation:2 | truncated:1 | session:10 | 0:12 | index:20
//   III   version:4 | vlan:12 | class:3 | condition:2     | truncated:1 | session:10 | timestamp:32
//         group:16 | pdu:1 | frame type:5 | hardware:6 | direction:1 | granularity:2 | O:1 | if O, platform:64

import { gre, nameIn } from '@underpass/codecs/wire';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { ethernetEntry } from '../link/ethernet.ts';

const ETHER_TYPES = { oneOrTwo: 0x88be, three: 0x22eb } as const;
const Field = { vlan: 0, session: 2, index: 4, timestamp: 4, group: 8, frame: 10, platform: 12 } as const;
const Version = { two: 1, three: 2 } as const;
const Length = { two: 8, three: 12, platform: 8 } as const;
const TRUNCATED = 0x0400;
const FRAME_TYPE = 0x7c00;
const FrameType = { ethernet: 0, ip: 2 } as const;
const HAS_PLATFORM = 0x0001;

export const erspanEntry: Entry = defineEntry({
  name: 'erspan',
  role: 'wrapper',
  announcedBy: { etherType: Object.values(ETHER_TYPES) },
  step(span, walk) {
    const { view } = walk;
    const { outer, start } = span;
    const hasSequence = outer?.kind === 'gre' && view.getUint16(outer.start) & gre.Flag.sequence;
    if (span.type === ETHER_TYPES.oneOrTwo && !hasSequence) return ethernetEntry;
    if (!span.claim(Length.two)) return undefined;
    const version = view.getUint8(start) >> 4;
    walk.mayBeCut = (view.getUint16(start + Field.session) & TRUNCATED) !== 0;
    if (version === Version.two) return ethernetEntry;
    if (version !== Version.three) return span.refuse(`its version is ${version}`);

    if (!span.claim(Length.three)) return undefined;
    const word = view.getUint16(start + Field.frame);
    if (word & HAS_PLATFORM && !span.claim(Length.three + Length.platform)) return undefined;
    const frameType = (word & FRAME_TYPE) >> 10;
    if (frameType === FrameType.ethernet) return ethernetEntry;
    return frameType === FrameType.ip
      ? walk.announceIp(span)
      : walk.announceUnread(`ERSPAN frame type ${frameType}`);
  },
  describe(fields) {
    if (fields.length === 0) return 'type I';
    const version = fields.bits('version', Field.vlan, 2, 0xf000);
    fields.bits('vlan', Field.vlan, 2, 0x0fff);
    fields.bits('class of service', Field.session, 2, 0xe000);
    fields.bits('truncated', Field.session, 2, TRUNCATED);
    const session = fields.bits('session', Field.session, 2, 0x03ff);
    if (version !== Version.three) {
      fields.bits('index', Field.index, 4, 0xfffff);
      return `type II, session ${session}`;
    }
    fields.number('timestamp', Field.timestamp, 4);
    fields.number('security group', Field.group, 2);
    fields.bits('frame type', Field.frame, 2, FRAME_TYPE, nameIn(FrameType));
    fields.bits('hardware', Field.frame, 2, 0x03f0);
    fields.bits('direction', Field.frame, 2, 0x0008, nameIn({ ingress: 0, egress: 1 }));
    fields.data('platform', Field.platform);
    return `type III, session ${session}`;
  },
});
