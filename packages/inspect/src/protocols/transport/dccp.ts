// DCCP (RFC 4340).
//
//   source port:16 | destination port:16 | header words:8 | 4 bits | coverage:4 | checksum:16 | type and sequence

import { pseudoHeaderSum } from '@underpass/checksum';
import { wordsAsBytes } from '@underpass/codecs/wire';
import { judgeSum, unjudged } from '../../judge/sums.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { payloadEntry } from '../data.ts';
import { describePorts } from './ports.ts';

const PROTOCOL = 33;
const Field = { dataOffset: 4, coverage: 5, checksum: 6, rest: 8 } as const;
const MIN_LENGTH = 12;

export const dccpEntry: Entry = defineEntry({
  name: 'dccp',
  role: 'end',
  announcedBy: { ipProtocol: [PROTOCOL] },
  step(span, { view }) {
    if (!span.claim(MIN_LENGTH)) return undefined;
    const length = view.getUint8(span.start + Field.dataOffset) * 4;
    if (length < MIN_LENGTH) return span.refuse(`its header's length is ${length} bytes`);
    return span.claim(length) ? payloadEntry : undefined;
  },
  describe(fields) {
    const ports = describePorts(fields);
    fields.number('header length', Field.dataOffset, 1, wordsAsBytes);
    fields.bits('checksum coverage', Field.coverage, 1, 0x0f);
    fields.hex('checksum', Field.checksum, 2);
    fields.data('rest of header', Field.rest);
    return ports;
  },
  rules: [
    (span, { view }, memory) => {
      if (span.problem || span.within === 'fragment')
        return unjudged(view, span, span.start + Field.checksum, Number.POSITIVE_INFINITY);
      // Other than zero, it counts words of data, from one (section 9.2).
      const coverage = view.getUint8(span.start + Field.coverage) & 0x0f;
      const end = coverage ? Math.min(span.payload + (coverage - 1) * 4, span.end) : span.end;
      return judgeSum(
        memory,
        span,
        Field.checksum,
        end,
        pseudoHeaderSum(span.addressSum, PROTOCOL, span.end - span.start),
      );
    },
  ],
});
