// Teredo (RFC 4380, section 5.1.1): IPv6 in UDP, perhaps after either or both of these.
//
//   authentication   0x0001 | identifier length:8 | value length:8 | identifier | value | nonce:64 | confirmation:8
//   origin           0x0000 | port:16 | IPv4 address:32, with every bit inverted

import { formatAddress } from '@underpass/codecs';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { holdsIp } from '../../walk/evidence.ts';

const Authentication = { marker: 1, lengths: 2, fixedLength: 13 } as const;
const Origin = { marker: 0, port: 2, address: 4, length: 8 } as const;
const START_LENGTH = 4;

export const teredoEntry: Entry = defineEntry({
  name: 'teredo',
  role: 'wrapper',
  announcedBy: { udpPort: [3544] },
  recognises(view, carrier) {
    const packet = afterOrigin(
      view,
      afterAuthentication(view, carrier.payload, carrier.limit),
      carrier.limit,
    );
    return holdsIp(view, packet, carrier, true) && view.getUint8(packet) >> 4 === 6;
  },
  step(span, walk) {
    const packet = afterOrigin(walk.view, afterAuthentication(walk.view, span.start, span.limit), span.limit);
    return span.claim(packet - span.start) ? walk.announceIp(span) : undefined;
  },
  describe(fields) {
    const { view, start, length, bytes } = fields;
    const origin = afterAuthentication(view, start, start + length) - start;
    fields.data('authentication', 0, origin);
    if (origin + Origin.length > length) return origin > 0 ? 'authenticated' : 'no header';
    const port = fields.peek(origin + Origin.port, 2) ^ 0xffff;
    const at = start + origin + Origin.address;
    const address = formatAddress(Uint8Array.from(bytes.subarray(at, at + 4), (byte) => ~byte));
    fields.add('origin port', port, origin + Origin.port, 2);
    fields.add('origin address', address, origin + Origin.address, 4);
    return `origin ${address}:${port}`;
  },
});

function afterAuthentication(view: DataView, at: number, limit: number): number {
  if (at + START_LENGTH > limit || view.getUint16(at) !== Authentication.marker) return at;
  const lengths = at + Authentication.lengths;
  return at + Authentication.fixedLength + view.getUint8(lengths) + view.getUint8(lengths + 1);
}

function afterOrigin(view: DataView, at: number, limit: number): number {
  return at + START_LENGTH <= limit && view.getUint16(at) === Origin.marker ? at + Origin.length : at;
}
