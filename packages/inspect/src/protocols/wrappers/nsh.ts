// The Network Service Header (RFC 8300). Its layout is in the codec.

import { EtherType, nsh, Space, shim, wordsAsBytes } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';

export const nshEntry: Entry = defineEntry({
  name: 'nsh',
  role: 'wrapper',
  announcedBy: { etherType: [EtherType.nsh], nextProtocol: [shim.NextProtocol.nsh] },
  step(span, walk) {
    if (!span.claimMeasured(nsh.headerLength(walk.view, span.start, span.limit))) return undefined;
    const next = walk.view.getUint8(span.start + nsh.Field.nextProtocol);
    return shim.isShim(next)
      ? walk.announceUnread(`next protocol ${next}`)
      : walk.announce(Space.nextProtocol, next);
  },
  describe: describeNsh,
});

function describeNsh(fields: Fields): string {
  fields.bits('version', 0, 1, 0xc0);
  fields.bits('oam', 0, 1, 0x20);
  fields.bits('ttl', 0, 2, 0x0fc0);
  fields.bits('length', 1, 1, 0x3f, wordsAsBytes);
  fields.bits('metadata type', nsh.Field.metadataType, 1, 0x0f);
  fields.number('next protocol', nsh.Field.nextProtocol, 1, fields.namesOf(Space.nextProtocol));
  const path = fields.number('service path', nsh.Field.servicePath, 3);
  const index = fields.number('service index', nsh.Field.serviceIndex, 1);
  fields.data('metadata', nsh.HEADER_LENGTH);
  return `path ${path}, index ${index}`;
}
