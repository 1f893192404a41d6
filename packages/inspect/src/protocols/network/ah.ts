// The Authentication Header (RFC 4302), over IPv4. IPv6 steps over it as an extension header.
//
//   next header:8 | words, less 2:8 | 0:16 | security parameters index:32 | sequence:32 | integrity check value

import { type FieldList, ipv6, Protocol, Space } from '@underpass/codecs/wire';
import { defineEntry, type Entry } from '../../walk/entry.ts';

const Authentication = { next: 0, length: 1, index: 4, sequence: 8, value: 12 } as const;

export const ahEntry: Entry = defineEntry({
  name: 'ah',
  role: 'carrier',
  announcedBy: { ipProtocol: [Protocol.authentication] },
  step(span, walk) {
    const { view } = walk;
    if (!span.claim(Authentication.value)) return undefined;
    const length = ipv6.extensionLength(view, span.start, Protocol.authentication);
    if (length < Authentication.value) return span.refuse(`its length is ${length} bytes`);
    return span.claim(length) ? walk.announce(Space.ipProtocol, view.getUint8(span.start)) : undefined;
  },
  describe(fields) {
    fields.number('next header', Authentication.next, 1, fields.namesOf(Space.ipProtocol));
    fields.number('length', Authentication.length, 1, () => `${fields.length} bytes`);
    describeAuthentication(fields);
    return 'authentication';
  },
});

export function describeAuthentication(fields: FieldList): void {
  fields.hex('security parameters index', Authentication.index, 4);
  fields.number('sequence', Authentication.sequence, 4);
  fields.data('integrity check value', Authentication.value);
}
