// One rule for each kind of checksum. A rule reads the packet as it stands, and changes nothing.

import {
  add,
  finish,
  finishUdp,
  Meter,
  pseudoHeaderSum,
  type SumMemory,
  subtract,
  VALID,
} from '@underpass/checksum';
import { gre, icmp, ipv4, Protocol, sctp, transport, udp } from '@underpass/codecs/wire';
import { kindOfProtocol } from '../outline/kinds.ts';
import type { Span } from '../outline/span.ts';
import type { Walker } from '../outline/walker.ts';
import type { Cause, Finding } from './findings.ts';

/** Judges the span at `index`. Undefined if it has no such checksum. */
export type Rule = (walker: Walker, index: number) => Finding | undefined;

export const unmetered = new Meter();

export function finding(
  layer: string,
  cause: Cause,
  offset: number,
  found: number | null,
  expected: number | null,
): Finding {
  return { layer, cause, offset, found, expected };
}

/** The finding for a checksum over `[span.start, end)` that cannot be computed, if that is so. */
export function unjudged(
  view: DataView,
  span: Span,
  field: number,
  end: number,
  size: 2 | 4 = 2,
): Finding | undefined {
  if (end <= span.limit && field + size <= end) return undefined;
  const isReadable = field + size <= span.limit;
  const found = isReadable ? (size === 2 ? view.getUint16(field) : view.getUint32(field)) : null;
  return finding(span.kind, span.within === 'fragment' ? 'fragment' : 'cut', field, found, null);
}

/** An IP fragment does not say how long its whole packet is. */
function endOfWhole(span: Span): number {
  return span.within === 'fragment' ? Number.POSITIVE_INFINITY : span.end;
}

/** A checksum with no pseudo-header. `whenZero` explains a wrong field that holds zero. */
function plainRule(memory: SumMemory, span: Span, field: number, end: number, whenZero: Cause): Finding {
  const skipped = unjudged(memory.view, span, field, end);
  if (skipped) return skipped;
  const found = memory.view.getUint16(field);
  const total = memory.sum(span.start, end, unmetered);
  if (total === VALID) return finding(span.kind, 'matches', field, found, found);
  return finding(
    span.kind,
    found === 0 ? whenZero : 'mismatch',
    field,
    found,
    finish(subtract(total, found)),
  );
}

export const ipv4Rule: Rule = ({ memory, outline }, index) => {
  const span = outline.at(index);
  const claimed = span.start < span.limit ? ipv4.headerLength(memory.view, span.start) : 0;
  // A damaged length is one more reason for the checksum of the fixed part to fail.
  const length = span.problem === 'malformed' ? ipv4.HEADER_LENGTH : Math.max(claimed, ipv4.HEADER_LENGTH);
  return plainRule(memory, span, span.start + ipv4.Field.checksum, span.start + length, 'zero-header');
};

export const icmpRule: Rule = ({ memory, outline }, index) => {
  const span = outline.at(index);
  return plainRule(memory, span, span.start + icmp.Field.checksum, endOfWhole(span), 'mismatch');
};

export const greRule: Rule = ({ memory, outline }, index) => {
  const span = outline.at(index);
  if (span.start + gre.HEADER_LENGTH > span.limit || !(memory.view.getUint16(span.start) & gre.Flag.checksum))
    return undefined;
  return plainRule(memory, span, span.start + gre.Field.checksum, endOfWhole(span), 'unwritten');
};

/** Both numbers are the field's bytes read in network order, as Wireshark shows them. */
export const sctpRule: Rule = ({ memory, outline }, index) => {
  const span = outline.at(index);
  const field = span.start + sctp.Field.checksum;
  const skipped = unjudged(memory.view, span, field, endOfWhole(span), 4);
  if (skipped) return skipped;
  const found = memory.view.getUint32(field);
  const expected = swapBytes(sctp.checksum(memory.bytes, span.start, span.end));
  if (found === expected) return finding('sctp', 'matches', field, found, expected);
  return finding('sctp', found === 0 ? 'unwritten' : 'mismatch', field, found, expected);
};

/** A later fragment has no header, but its IP header says whose checksum covers it. */
export const fragmentRule: Rule = ({ outline }, index) => {
  const span = outline.at(index);
  const kind = kindOfProtocol(span.type);
  const hasChecksum = kind === 'icmp' || kind === 'sctp' || transport.checksumOffset(span.type) > 0;
  return hasChecksum ? finding(kind, 'fragment', span.start, null, null) : undefined;
};

/** TCP, UDP and ICMPv6. */
export const pseudoHeaderRule: Rule = (walker, index) => {
  const { memory, outline } = walker;
  const span = outline.at(index);
  const protocol = span.type;
  const field = span.start + transport.checksumOffset(protocol);
  if (protocol === Protocol.udp && isOmitted(walker, index)) return finding('udp', 'zero', field, 0, null);
  const skipped = unjudged(memory.view, span, field, endOfWhole(span));
  if (skipped) return skipped;

  const found = memory.view.getUint16(field);
  const seed = pseudoHeaderSum(span.addressSum, protocol, span.end - span.start);
  const total = add(seed, memory.sum(span.start, span.end, unmetered));
  const complete = protocol === Protocol.udp ? finishUdp : finish;
  const expected = complete(subtract(total, found));

  const remoteStart = outline.remoteStart(field);
  if (remoteStart !== undefined) {
    const derived = complete(memory.sum(remoteStart, span.end, unmetered));
    return finding(span.kind, derived === expected ? 'remote' : 'wrong-remote', field, found, expected);
  }
  if (protocol === Protocol.udp && found === 0)
    return finding('udp', 'zero-over-ipv6', field, found, expected);
  if (total === VALID) return finding(span.kind, 'matches', field, found, found);
  return finding(span.kind, explainMismatch(span, found, seed), field, found, expected);
};

function explainMismatch(span: Span, found: number, seed: number): Cause {
  if (found === seed) return 'seed';
  return found === pseudoHeaderSum(span.addressSum, span.type, 0) ? 'seed-without-length' : 'mismatch';
}

/** UDP may go without a checksum over IPv4, and over IPv6 if it carries a tunnel (RFC 6935). */
function isOmitted({ memory, outline }: Walker, index: number): boolean {
  const span = outline.at(index);
  const field = span.start + udp.Field.checksum;
  if (span.start + udp.HEADER_LENGTH > span.limit || memory.view.getUint16(field) !== 0) return false;
  if (outline.remoteStart(field) !== undefined) return false;
  const carried = index + 1 < outline.count ? outline.at(index + 1).kind : 'payload';
  return span.ip.version !== 6 || (carried !== 'payload' && carried !== 'lisp-control');
}

function swapBytes(value: number): number {
  return ((value << 24) | ((value & 0xff00) << 8) | ((value >> 8) & 0xff00) | (value >>> 24)) >>> 0;
}
