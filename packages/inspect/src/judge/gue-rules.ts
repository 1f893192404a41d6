// GUE's own two checks. The CRC is made first, with both fields zero, so the checksum covers it.

import { add, finish, fold, subtract, VALID } from '@underpass/checksum';
import { gue, udp } from '@underpass/codecs/wire';
import type { Outline } from '../outline/outline.ts';
import type { Span } from '../outline/span.ts';
import type { Finding } from './findings.ts';
import { finding, type Rule, unjudged, unmetered } from './rules.ts';

const layout = new gue.Layout();

export const gueChecksumRule: Rule = ({ memory, outline }, index) => {
  const { view } = memory;
  const span = outline.at(index);
  if (!announces(view, span, gue.Flag.checksum)) return undefined;
  const field = span.start + layout.checksum;
  const end = span.payload + view.getUint16(field + gue.ChecksumField.coverage);
  const skipped = unjudged(view, span, field, end);
  if (skipped) return blameCoverage(skipped, span);

  const addresses = layout.natChecksum ? view.getUint16(span.start + layout.natChecksum) : span.addressSum;
  const total = add(fold(addresses + portsOf(outline, index)), memory.sum(span.start, end, unmetered));
  const found = view.getUint16(field);
  if (total === VALID) return finding('gue', 'matches', field, found, found);
  return finding('gue', 'mismatch', field, found, finish(subtract(total, found)));
};

export const gueCrcRule: Rule = ({ memory, outline }, index) => {
  const { view, bytes } = memory;
  const span = outline.at(index);
  if (!announces(view, span, gue.Flag.crc)) return undefined;
  const crc = layout.crc + gue.CrcField.crc;
  const end = span.payload + view.getUint16(span.start + layout.crc + gue.CrcField.coverage);
  const skipped = unjudged(view, span, span.start + crc, end, 4);
  if (skipped) return { ...blameCoverage(skipped, span), layer: 'gue-crc' };

  const expected = gue.crc(bytes, span.start, layout, end);
  const found = view.getUint32(span.start + crc);
  return finding('gue-crc', found === expected ? 'matches' : 'mismatch', span.start + crc, found, expected);
};

/** Fills `layout` if the header is sound and has the flag. */
function announces(view: DataView, span: Span, flag: number): boolean {
  const hasFlag =
    span.start + gue.HEADER_LENGTH <= span.limit && view.getUint16(span.start + gue.Field.flags) & flag;
  return Boolean(hasFlag) && layout.parse(view, span.start, span.limit) === 'ok';
}

/** In a whole packet, bytes are missing only because the coverage is wrong. */
function blameCoverage(skipped: Finding, span: Span): Finding {
  return skipped.cause === 'cut' && span.isWhole ? { ...skipped, cause: 'mismatch' } : skipped;
}

function portsOf(outline: Outline, index: number): number {
  if (index === 0) return outline.connectionPorts;
  const { view } = outline;
  const { start } = outline.at(index - 1);
  return view.getUint16(start + udp.Field.sourcePort) + view.getUint16(start + udp.Field.destinationPort);
}
