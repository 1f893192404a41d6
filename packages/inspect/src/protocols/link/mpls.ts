// An MPLS label stack (RFC 3032): on a link, in IP or GRE (RFC 4023), or in UDP (RFC 7510).
//
//   { label:20 | traffic class:3 | bottom:1 | ttl:8 } | for a pseudowire, perhaps a control word, 0:4 | 28 bits
//
// Nothing in it says what it carries, so that is told from the bytes.

import { ipv4, udp } from '@underpass/codecs/wire';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import { holdsFrame, holdsIp } from '../../walk/evidence.ts';
import type { Span } from '../../walk/span.ts';
import { ethernetEntry } from './ethernet.ts';

const PORT = 6635;
const WORD = 4;
const BOTTOM = 0x100;
const LABEL_SHIFT = 12;
/** The explicit nulls of IPv4 and IPv6. */
const IP_LABELS = [0, 2];
/** An Ethernet frame's first byte is seldom this, which starts nearly every IPv4 header. */
const USUAL_IPV4_START = ipv4.PLAIN_FIRST_WORD >> 8;

export const mplsEntry: Entry = defineEntry({
  name: 'mpls',
  role: 'wrapper',
  announcedBy: {
    etherType: [0x8847, 0x8848],
    ipProtocol: [137],
    nextProtocol: [5],
    pppProtocol: [0x0281, 0x0283],
    udpPort: [PORT],
  },
  recognises: (view, carrier) => {
    let at = carrier.payload;
    while (at + WORD <= carrier.limit && !(view.getUint32(at) & BOTTOM)) at += WORD;
    const isToPort = view.getUint16(carrier.start + udp.Field.destinationPort) === PORT;
    return isToPort && at + WORD <= carrier.limit;
  },
  step(span, walk) {
    for (let length = WORD; span.claim(length); length += WORD) {
      const word = walk.view.getUint32(span.payload - WORD);
      if (word & BOTTOM) return afterStack(span, walk, word >>> LABEL_SHIFT);
    }
    return undefined;
  },
  describe(fields) {
    const labels: number[] = [];
    let at = 0;
    for (let isBottom = 0; !isBottom && at + WORD <= fields.length; at += WORD) {
      labels.push(fields.bits('label', at, 3, 0xfffff0));
      fields.bits('traffic class', at + 2, 1, 0x0e);
      isBottom = fields.bits('bottom', at + 2, 1, 0x01);
      fields.number('ttl', at + 3, 1);
    }
    fields.hex('control word', at, WORD);
    return `label ${labels.join(', ')}`;
  },
});

/** A frame whose first address starts with 4 or 6 looks like IP, so a version alone is the last resort. */
function afterStack(span: Span, walk: Walk, label: number): Next {
  const { view } = walk;
  const at = span.payload;
  if (at === span.limit) return undefined;
  const first = view.getUint8(at);
  if (holdsIp(view, at, span, false)) return walk.announceIp(span);
  if (first >> 4 === 0 && holdsFrame(view, at + WORD, span, true)) {
    span.payload += WORD;
    return ethernetEntry;
  }
  if (holdsFrame(view, at, span, true)) return ethernetEntry;
  const isIp =
    holdsIp(view, at, span, true) ||
    first === USUAL_IPV4_START ||
    (IP_LABELS.includes(label) && first >> 4 === 6);
  return isIp ? walk.announceIp(span) : walk.announceUnread('an MPLS payload that shows no IP');
}
