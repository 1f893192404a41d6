// IEEE 802.2 Logical Link Control, with its SNAP extension (RFC 1042).
//
//   destination SAP:8 | source SAP:8 | control:8 | if both are 0xaa: organisation:24 | type:16

import { hexOf, Space } from '@underpass/codecs/wire';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { payloadEntry } from '../data.ts';

const Field = { destination: 0, source: 1, control: 2, organisation: 3, type: 6 } as const;
const LENGTH = 3;
const SNAP_LENGTH = 8;
const SNAP = 0xaaaa;
const Sap = { null: 0x00, spanningTree: 0x42 } as const;
/** Under these, the type is an EtherType: RFC 1042's own, and 802.1H's. */
const ETHER_TYPE_ORGANISATIONS = [0x000000, 0x0000f8];
/** Cisco's spanning tree for each VLAN, VTP and DTP, which have no checksums. */
const CISCO = { organisation: 0x00000c, harmless: [0x010b, 0x2003, 0x2004] };
/** For frames too long for an 802.3 length. */
const JUMBO_ETHER_TYPE = 0x8870;

export const llcEntry: Entry = defineEntry({
  name: 'llc',
  role: 'wrapper',
  announcedBy: { etherType: [JUMBO_ETHER_TYPE] },
  step(span, walk) {
    const { view } = walk;
    if (!span.claim(LENGTH)) return undefined;
    if (view.getUint16(span.start) !== SNAP) {
      const sap = view.getUint8(span.start + Field.destination);
      const isHarmless = sap === Sap.spanningTree || sap === Sap.null;
      return isHarmless ? payloadEntry : walk.announceUnread(`LLC service ${hexOf(1)(sap)}`);
    }
    if (!span.claim(SNAP_LENGTH)) return undefined;
    const organisation = view.getUint32(span.start + Field.control) & 0xffffff;
    const type = view.getUint16(span.start + Field.type);
    if (ETHER_TYPE_ORGANISATIONS.includes(organisation)) return walk.announce(Space.etherType, type);
    if (organisation === CISCO.organisation && CISCO.harmless.includes(type)) return payloadEntry;
    return walk.announceUnread(`SNAP protocol ${hexOf(2)(type)} of organisation ${hexOf(3)(organisation)}`);
  },
  describe(fields) {
    const destination = fields.hex('destination sap', Field.destination, 1);
    fields.hex('source sap', Field.source, 1);
    fields.hex('control', Field.control, 1);
    if (fields.length < SNAP_LENGTH) return `service ${hexOf(1)(destination)}`;
    const isEtherType = ETHER_TYPE_ORGANISATIONS.includes(fields.hex('organisation', Field.organisation, 3));
    fields.number('type', Field.type, 2, isEtherType ? fields.namesOf(Space.etherType) : hexOf(2));
    return 'snap';
  },
});
