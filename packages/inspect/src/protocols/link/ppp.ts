// PPP (RFC 1661), and its sessions over Ethernet (RFC 2516).
//
//   PPP     optionally 0xff03 (RFC 1662) | protocol:8 or 16, which ends with its one odd byte
//   PPPoE   version:4 | type:4 | code:8 | session:16 | length of what follows:16

import { Space } from '@underpass/codecs/wire';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { payloadEntry } from '../data.ts';

const FRAMING = 0xff03;
const FRAMING_LENGTH = 2;
/** From here up, protocols negotiate the link and carry no packets. */
const FIRST_CONTROL_PROTOCOL = 0x8000;
const PppoeField = { version: 0, code: 1, session: 2, length: 4 } as const;
const PPPOE_LENGTH = 6;
const PPPOE_VERSION_AND_TYPE = 0x11;

export const pppEntry: Entry = defineEntry({
  name: 'ppp',
  role: 'carrier',
  announcedBy: { etherType: [0x880b] },
  step(span, walk) {
    const { view } = walk;
    const at = span.holds(FRAMING_LENGTH) && view.getUint16(span.start) === FRAMING ? FRAMING_LENGTH : 0;
    if (!span.claim(at + 1)) return undefined;
    const first = view.getUint8(span.start + at);
    if (first & 1) return walk.announce(Space.pppProtocol, first);
    if (!span.claim(at + 2)) return undefined;
    const protocol = view.getUint16(span.start + at);
    return protocol >= FIRST_CONTROL_PROTOCOL ? payloadEntry : walk.announce(Space.pppProtocol, protocol);
  },
  describe(fields) {
    const at = fields.peek(0, 2) === FRAMING ? FRAMING_LENGTH : 0;
    if (at > 0) fields.hex('address and control', 0, FRAMING_LENGTH);
    const nameOf = fields.namesOf(Space.pppProtocol);
    return nameOf(fields.number('protocol', at, fields.peek(at, 1) & 1 ? 1 : 2, nameOf)) ?? '';
  },
});

export const pppoeEntry: Entry = defineEntry({
  name: 'pppoe',
  role: 'wrapper',
  announcedBy: { etherType: [0x8864] },
  step(span, { view }) {
    if (!span.claim(PPPOE_LENGTH)) return undefined;
    if (view.getUint8(span.start) !== PPPOE_VERSION_AND_TYPE)
      return span.refuse('its version and type are not 1');
    const length = view.getUint16(span.start + PppoeField.length);
    if (length === 0) return undefined;
    span.claimLength(PPPOE_LENGTH + length);
    return pppEntry;
  },
  describe(fields) {
    fields.bits('version', PppoeField.version, 1, 0xf0);
    fields.bits('type', PppoeField.version, 1, 0x0f);
    fields.number('code', PppoeField.code, 1);
    const session = fields.number('session', PppoeField.session, 2);
    fields.number('length', PppoeField.length, 2);
    return `session ${session}`;
  },
});
