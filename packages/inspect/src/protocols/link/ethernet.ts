// Ethernet, with the VLAN tags of IEEE 802.1Q and 802.1ad. Its layout is in the codec.

import { EtherType, ethernet, Space, shim } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { llcEntry } from './llc.ts';

/** A smaller value in its place is the length of an 802.3 frame's data. */
const MIN_ETHER_TYPE = 0x0600;
const MAX_8023_LENGTH = 1500;
/** As SRv6 announces a frame (RFC 8986, section 10.1). */
const IP_PROTOCOL = 143;
const OLD_SERVICE_VLAN = 0x9100;

export const ethernetEntry: Entry = defineEntry({
  name: 'ethernet',
  role: 'packet',
  announcedBy: {
    etherType: [EtherType.ethernet],
    nextProtocol: [shim.NextProtocol.ethernet],
    ipProtocol: [IP_PROTOCOL],
  },
  step(span, walk) {
    const length = ethernet.headerLength(walk.view, span.start, span.limit);
    return span.claimMeasured(length) ? afterType(span, walk) : undefined;
  },
  describe(fields) {
    const destination = fields.address('destination', ethernet.Field.destination, ethernet.ADDRESS_LENGTH);
    const source = fields.address('source', ethernet.Field.source, ethernet.ADDRESS_LENGTH);
    let summary = `${source} > ${destination}`;
    let type: number = ethernet.Field.type;
    for (; type + ethernet.TAG_LENGTH < fields.length; type += ethernet.TAG_LENGTH) {
      fields.number('tag type', type, 2, fields.namesOf(Space.etherType));
      summary += `, ${describeTag(fields, type + 2)}`;
    }
    describeType(fields, type);
    return summary;
  },
});

/** A tag that does not follow an Ethernet header's addresses. */
export const vlanEntry: Entry = defineEntry({
  name: 'vlan',
  role: 'carrier',
  announcedBy: { etherType: [EtherType.vlan, EtherType.serviceVlan, OLD_SERVICE_VLAN] },
  step: (span, walk) => (span.claim(ethernet.TAG_LENGTH) ? afterType(span, walk) : undefined),
  describe(fields) {
    const summary = describeTag(fields, 0);
    describeType(fields, 2);
    return summary;
  },
});

/** What follows a header that ends in an EtherType or an 802.3 length. */
export function afterType(span: Span, walk: Walk): Next {
  const type = walk.view.getUint16(span.payload - 2);
  if (type > MAX_8023_LENGTH || type === 0) return walk.announce(Space.etherType, type);
  span.claimLength(span.payload - span.start + type);
  return llcEntry;
}

export function describeType(fields: Fields, at: number): void {
  if (fields.peek(at, 2) < MIN_ETHER_TYPE) fields.number('length', at, 2);
  else fields.number('type', at, 2, fields.namesOf(Space.etherType));
}

function describeTag(fields: Fields, at: number): string {
  fields.bits('priority', at, 1, 0xe0);
  fields.bits('drop eligible', at, 1, 0x10);
  return `vlan ${fields.bits('vlan', at, 2, 0x0fff)}`;
}
