// The zero-pass link header, and the IPv6 header as its paper redefines it. Their layouts are in the codecs.

import { EtherType, ipv6, nameIn, Space, zeroPass, zeroPassIpv6 } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { describeAddresses } from '../network/ip.ts';
import { describeIpv6FirstWords } from '../network/ipv6.ts';

export const zeroPassEntry: Entry = defineEntry({
  name: 'zero-pass',
  role: 'carrier',
  announcedBy: { etherType: [EtherType.zeroPass] },
  step: (span, walk) =>
    span.claim(zeroPass.HEADER_LENGTH)
      ? walk.announce(Space.etherType, zeroPass.etherType(walk.view, span.start))
      : undefined,
  describe: describeZeroPass,
});

/** Under it, transport checksums mean nothing, and its own depends on a setting that the packet does not show. */
export const zeroPassIpv6Entry: Entry = defineEntry({
  name: 'zero-pass-ipv6',
  role: 'end',
  announcedBy: { etherType: [EtherType.zeroPassIpv6] },
  step(span, walk) {
    const { view } = walk;
    if (!span.claim(zeroPassIpv6.HEADER_LENGTH)) return undefined;
    const length = view.getUint16(span.start + ipv6.Field.payloadLength);
    if (length > 0) span.claimLength(zeroPassIpv6.HEADER_LENGTH + length);
    span.leaveUnread("zero-pass's redefined IPv6 header");
    return walk.announce(Space.ipProtocol, view.getUint8(span.start + ipv6.Field.nextHeader));
  },
  describe: describeZeroPassIpv6,
});

function describeZeroPass(fields: Fields): string {
  const isInserted = fields.bits('inserted', zeroPass.Field.offset, 2, zeroPass.INSERTED);
  fields.bits(
    'checksum offset',
    zeroPass.Field.offset,
    2,
    zeroPass.OFFSET,
    nameIn({ parseForIt: zeroPass.PARSE_FOR_IT }),
  );
  fields.number('type', zeroPass.Field.etherType, 2, fields.namesOf(Space.etherType));
  return isInserted ? 'checksum inserted' : 'checksum left to the first receiver';
}

function describeZeroPassIpv6(fields: Fields): string {
  describeIpv6FirstWords(fields);
  fields.hex('checksum', zeroPassIpv6.Field.checksum, 2);
  fields.number('hop copy', zeroPassIpv6.Field.hopCopy, 1);
  return describeAddresses(fields, zeroPassIpv6.Field.source, ipv6.ADDRESS_LENGTH);
}
