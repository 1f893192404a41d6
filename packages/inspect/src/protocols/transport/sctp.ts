// SCTP (RFC 9260). Its layout is in the codec.

import { Protocol, sctp } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import type { Cause } from '../../judge/causes.ts';
import { finding } from '../../judge/finding.ts';
import { endOfWhole, unjudged } from '../../judge/sums.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { payloadEntry } from '../data.ts';
import { describePorts } from './ports.ts';

const ADLER_MODULUS = 65_521;

export const sctpEntry: Entry = defineEntry({
  name: 'sctp',
  role: 'end',
  announcedBy: { ipProtocol: [Protocol.sctp] },
  step: (span) => (span.claim(sctp.HEADER_LENGTH) ? payloadEntry : undefined),
  describe: describeSctp,
  rules: [
    // Both numbers are the field's bytes read in network order, as Wireshark shows them.
    (span, { view }, { bytes }) => {
      const field = span.start + sctp.Field.checksum;
      const skipped = unjudged(view, span, field, endOfWhole(span), 4);
      if (skipped) return skipped;
      const found = view.getUint32(field);
      const expected = swapBytes(sctp.checksum(bytes, span.start, span.end));
      return finding(span, causeOf(found, expected, bytes, span), field, found, expected);
    },
  ],
  looksUnfinished: (span, { view }) =>
    span.holds(sctp.HEADER_LENGTH) && view.getUint32(span.start + sctp.Field.checksum) === 0,
});

function causeOf(found: number, expected: number, bytes: Uint8Array, span: Span): Cause {
  if (found === expected) return 'matches';
  if (found === 0) return 'unwritten';
  if (found === swapBytes(expected)) return 'swapped';
  return found === adler32(bytes, span) ? 'adler' : 'mismatch';
}

/** Of the whole packet, with its checksum taken as zero (RFC 2960, section 6.8). */
function adler32(bytes: Uint8Array, { start, end }: Span): number {
  let [low, high] = [1, 0];
  for (let at = start; at < end; at++) {
    const isChecksum = at >= start + sctp.Field.checksum && at < start + sctp.HEADER_LENGTH;
    low = (low + (isChecksum ? 0 : (bytes[at] ?? 0))) % ADLER_MODULUS;
    high = (high + low) % ADLER_MODULUS;
  }
  return high * 0x10000 + low;
}

function swapBytes(value: number): number {
  return ((value << 24) | ((value & 0xff00) << 8) | ((value >> 8) & 0xff00) | (value >>> 24)) >>> 0;
}

function describeSctp(fields: Fields): string {
  const ports = describePorts(fields);
  fields.hex('verification tag', sctp.Field.tag, 4);
  fields.hex('checksum', sctp.Field.checksum, 4);
  return ports;
}
