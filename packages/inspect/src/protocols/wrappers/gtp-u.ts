// GTP-U (3GPP TS 29.281).
//
//   version:3 | protocol type:1 | 0:1 | E S N | message:8 | length of what follows these 8 bytes:16 | TEID:32
//   if E, S or N   sequence:16 | N-PDU:8 | if E, next extension:8
//   extension      words:8 | content | next extension:8

import { flagsIn, nameIn } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import { holdsFrame, holdsIp } from '../../walk/evidence.ts';
import type { Span } from '../../walk/span.ts';
import { payloadEntry } from '../data.ts';
import { ethernetEntry } from '../link/ethernet.ts';

const Field = { flags: 0, message: 1, length: 2, teid: 4, sequence: 8, number: 10, next: 11 } as const;
const LENGTH = 8;
const LONG_LENGTH = 12;
const VERSION_AND_TYPE = { mask: 0xf0, value: 0x30 } as const;
const Flag = { extension: 0x04, sequence: 0x02, number: 0x01 } as const;
const ANY_FLAG = 0x07;
const Message = { echoRequest: 1, echoReply: 2, error: 26, endMarker: 254, data: 255 } as const;
const MESSAGES: readonly number[] = Object.values(Message);
const messageName = nameIn(Message);
const gtpFlags = flagsIn(Flag);

export const gtpEntry: Entry = defineEntry({
  name: 'gtp-u',
  role: 'wrapper',
  announcedBy: { udpPort: [2152] },
  recognises: (view, { payload, limit }) =>
    payload + Field.length <= limit &&
    (view.getUint8(payload) & VERSION_AND_TYPE.mask) === VERSION_AND_TYPE.value &&
    MESSAGES.includes(view.getUint8(payload + Field.message)),
  step,
  describe,
});

function step(span: Span, walk: Walk): Next {
  const { view } = walk;
  if (!span.claim(LENGTH)) return undefined;
  const flags = view.getUint8(span.start);
  span.claimLength(LENGTH + view.getUint16(span.start + Field.length));
  if (flags & ANY_FLAG && !span.claim(LONG_LENGTH)) return undefined;
  while (flags & Flag.extension && view.getUint8(span.payload - 1) !== 0) {
    const length = span.payload - span.start;
    if (!span.claim(length + 1)) return undefined;
    const words = view.getUint8(span.start + length);
    if (words === 0) return span.refuse("an extension header's length is 0");
    if (!span.claim(length + words * 4)) return undefined;
  }
  if (view.getUint8(span.start + Field.message) !== Message.data || span.payload === span.limit)
    return payloadEntry;

  // 5G's sessions can also be of Ethernet, or of no structure.
  if (!holdsIp(view, span.payload, span, false) && holdsFrame(view, span.payload, span, true))
    return ethernetEntry;
  const version = view.getUint8(span.payload) >> 4;
  return version === 4 || version === 6
    ? walk.announceIp(span)
    : walk.announceUnread('a GTP-U payload that shows no IP');
}

function describe(fields: Fields): string {
  fields.bits('version', Field.flags, 1, 0xe0);
  fields.flags('flags', Field.flags, 1, gtpFlags, ANY_FLAG);
  const message = fields.number('message', Field.message, 1, messageName);
  fields.number('length', Field.length, 2);
  const teid = fields.hex('teid', Field.teid, 4);
  fields.number('sequence', Field.sequence, 2);
  fields.number('n-pdu', Field.number, 1);
  let at: number = Field.next;
  for (let length = fields.peek(at + 1, 1) * 4; length > 0; length = fields.peek(at + 1, 1) * 4) {
    fields.hex('next extension', at, 1);
    fields.data('extension', at + 2, length - 2);
    at += length;
  }
  fields.hex('next extension', at, 1);
  return `${messageName(message) ?? `message ${message}`}, teid ${teid}`;
}
