// What the entries of IPv4 and IPv6 share.

import { ip as ipHeader, ipv4, ipv6, type Meaning, nameIn, Space, transport } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import type { Next, Walk } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { fragmentEntry } from '../data.ts';

export const ecnName: Meaning = nameIn({
  'not-ect': ipHeader.Ecn.notCapable,
  'ect(1)': ipHeader.Ecn.capable1,
  'ect(0)': ipHeader.Ecn.capable0,
  ce: ipHeader.Ecn.congested,
});

export function stepOverIp(span: Span, walk: Walk, version: 4 | 6): Next {
  const { view } = walk;
  const ip = span.ownIp;
  span.ip = ip;
  const result = ip.parse(view, span.start, span.limit);
  if (ip.version !== version) return stopAtHeader(span, view, version, result === 'truncated');
  span.payload = ip.transport;
  if (walk.mayBeCut && ip.end > span.end) {
    span.end = ip.end;
    walk.isCut = true;
  }
  walk.mayBeCut = false;
  // With no length of its own, a packet runs to the end of its frame, which may be past what was captured.
  const lengthField = span.start + (version === 4 ? ipv4.Field.totalLength : ipv6.Field.payloadLength);
  if (ip.end !== span.limit || view.getUint16(lengthField) !== 0) span.claimLength(ip.end - span.start);

  walk.nextAddressSum = transport.addressSum(view, ip);
  if (ip.fragment !== 'whole' && span.within === 'packet') walk.nextWithin = 'fragment';
  return ip.fragment === 'later' ? fragmentEntry : walk.announce(Space.ipProtocol, ip.protocol);
}

function stopAtHeader(span: Span, view: DataView, version: 4 | 6, isShort: boolean): undefined {
  span.ip.version = 0;
  const found = span.holds(1) ? view.getUint8(span.start) >> 4 : version;
  if (found !== version) span.refuse(`its version is ${found}`);
  if (!span.claim(ipHeader.headerLength(version))) return undefined;
  if (isShort && !(span.isWhole && span.within === 'packet')) span.problem ??= 'truncated';
  else span.refuse('its headers do not fit its length');
  return undefined;
}

export function describeAddresses(fields: Fields, at: number, length: number): string {
  return `${fields.address('source', at, length)} > ${fields.address('destination', at + length, length)}`;
}

/** TCP's options have the form of IPv4's. */
export function describeOptions(
  fields: Fields,
  start: number,
  nameOf: (type: number) => string | undefined,
): void {
  let at = start;
  while (at < fields.length) {
    const length = ipv4.optionLength(fields.view, fields.start + at, fields.start + fields.length);
    if (length === 0) break;
    fields.data('option', at, length, nameOf(fields.peek(at, 1)));
    at += length;
  }
  fields.data('option padding', at);
}
