// Bytes with no header of their own.

import { Space } from '@underpass/codecs/wire';
import type { Fields } from '../dissect/fields.ts';
import { finding } from '../judge/finding.ts';
import { defineEntry, type Entry } from '../walk/entry.ts';

export function describeBytes(fields: Fields): string {
  fields.data('data', 0);
  return `${fields.length} ${fields.length === 1 ? 'byte' : 'bytes'}`;
}

export const payloadEntry: Entry = defineEntry({
  name: 'payload',
  role: 'end',
  step: (span) => span.claimRest(),
  describe: describeBytes,
});

/** A fragment other than the first. The header around it says whose checksum covers it. */
export const fragmentEntry: Entry = defineEntry({
  name: 'fragment',
  role: 'end',
  step: (span) => span.claimRest(),
  describe: describeBytes,
  rules: [
    (span, walk) => {
      const isOfIp = span.outer?.role === 'packet';
      const covered = isOfIp ? walk.lookUp(Space.ipProtocol, span.ip.protocol) : undefined;
      const hasChecksum = covered?.rules.length && (covered.role === 'end' || covered.role === 'carrier');
      return hasChecksum ? finding(span, 'fragment', span.start, null, null, covered.name) : undefined;
    },
  ],
});
