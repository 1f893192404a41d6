// The two kinds of ones' complement checksum, which the protocols' rules are made of.

import {
  add,
  atOffset,
  finish,
  finishUdp,
  Meter,
  plainSum,
  pseudoHeaderSum,
  type SumMemory,
  subtract,
  VALID,
} from '@underpass/checksum';
import { Protocol, transport } from '@underpass/codecs/wire';
import type { Walk } from '../walk/entry.ts';
import type { Span } from '../walk/span.ts';
import type { Cause } from './causes.ts';
import { ultimateDestinationSums } from './compressed-sids.ts';
import { type Finding, finding } from './finding.ts';

export const unmetered = new Meter();

/** Where a protocol keeps a checksum that takes in a pseudo-header. */
export interface PseudoHeaderChecksum {
  readonly protocol: number;
  readonly offset: number;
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
  return finding(span, span.within === 'fragment' ? 'fragment' : 'cut', field, found, null);
}

/** A fragment does not say how long its whole packet is. */
export function endOfWhole(span: Span): number {
  return span.within === 'fragment' ? Number.POSITIVE_INFINITY : span.end;
}

/** A checksum over `[span.start, end)` and `extra`, a sum that the packet does not hold. */
export function judgeSum(memory: SumMemory, span: Span, offset: number, end: number, extra = 0): Finding {
  const field = span.start + offset;
  const skipped = unjudged(memory.view, span, field, end);
  if (skipped) return skipped;
  const found = memory.view.getUint16(field);
  if (extra !== 0 && span.ip.hasUnknownRoute) return finding(span, 'unknown-route', field, found, null);
  const total = add(extra, memory.sum(span.start, end, unmetered));
  if (total === VALID) return finding(span, 'matches', field, found, found);
  const expected = finish(subtract(total, found));
  return finding(span, slipIn(found, expected), field, found, expected);
}

/** For a protocol whose zero means something else than that the checksum was never written. */
export function whenZero(judged: Finding, cause: Cause): Finding {
  if (judged.cause === 'never-written') judged.cause = cause;
  return judged;
}

/** A checksum over a whole segment and its pseudo-header, which offload may have left unfinished. */
export function judgeSegment(span: Span, walk: Walk, memory: SumMemory, kind: PseudoHeaderChecksum): Finding {
  const { view } = memory;
  const { protocol } = kind;
  const field = span.start + kind.offset;
  const skipped = unjudged(view, span, field, endOfWhole(span));
  if (skipped) {
    if (skipped.cause === 'cut' && holdsSeed(span, walk, kind)) skipped.cause = 'cut-seed';
    return skipped;
  }

  const found = view.getUint16(field);
  if (span.ip.hasUnknownRoute && span.ip.version === 6)
    return finding(span, 'unknown-route', field, found, null);
  const seed = pseudoHeaderSum(span.addressSum, protocol, span.end - span.start);
  const segment = memory.sum(span.start, span.end, unmetered);
  const total = add(seed, segment);
  const complete = protocol === Protocol.udp ? finishUdp : finish;
  const expected = complete(subtract(total, found));

  const remote = walk.remoteChecksums.at(field);
  if (remote) {
    const isRight = complete(memory.sum(remote.start, span.end, unmetered)) === expected;
    const cause = remote.isCovered ? (isRight ? 'remote' : 'wrong-remote') : 'uncovered-remote';
    return finding(span, cause, field, found, expected);
  }
  if (protocol === Protocol.udp && found === 0)
    return finding(span, 'zero-over-ipv6', field, found, expected);
  if (total === VALID) return finding(span, 'matches', field, found, found);
  let cause = seedIn(span.addressSum, protocol, span.end - span.start, found) ?? slipIn(found, expected);
  if (cause === 'mismatch')
    cause = segment === VALID ? 'no-pseudo-header' : wrongCoverage(span, memory, total);
  return finding(span, cause, field, found, cause === 'compressed-sid' ? found : expected);
}

export function holdsSeed(span: Span, walk: Walk, { protocol, offset }: PseudoHeaderChecksum): boolean {
  if (!span.holds(offset + 2)) return false;
  const field = span.start + offset;
  const seed = seedIn(span.addressSum, protocol, span.end - span.start, walk.view.getUint16(field));
  return seed !== undefined && !walk.remoteChecksums.at(field);
}

/** The cause, if `found` is what a host leaves in the field for its NIC to finish. */
export function seedIn(
  addressSum: number,
  protocol: number,
  length: number,
  found: number,
): Cause | undefined {
  if (found === pseudoHeaderSum(addressSum, protocol, length)) return 'seed';
  return found === pseudoHeaderSum(addressSum, protocol, 0) ? 'seed-without-length' : undefined;
}

/** What a wrong value says by itself. */
function slipIn(found: number, expected: number): Cause {
  if (found === 0) return 'never-written';
  if (found === atOffset(expected, 1)) return 'swapped';
  return found === finish(expected) ? 'uncomplemented' : 'mismatch';
}

/** Tries the other bytes that the sender may have summed. `total` is the sum of the right ones. */
function wrongCoverage(span: Span, memory: SumMemory, total: number): Cause {
  const { ip, start, end } = span;
  if (ip.version === 0) return 'mismatch';
  const { view } = memory;
  const rest = subtract(total, transport.finalDestinationSum(view, ip));
  const isSummedFor = (destination: number): boolean => add(rest, destination) === VALID;
  if (isSummedFor(plainSum(view, ip.destination, ip.destination + ip.addressLength))) return 'next-hop';
  if (ultimateDestinationSums(view, ip).some(isSummedFor)) return 'compressed-sid';

  let owner = span;
  while (owner.ownIp !== ip && owner.outer) owner = owner.outer;
  const frameEnd = owner.outer?.limit ?? end;
  const padded = add(total, atOffset(memory.sum(end, frameEnd, unmetered), end - start));
  // The sender may have counted the padding in the pseudo-header's length as well.
  const isPadded = frameEnd > end && (padded === VALID || add(padded, (frameEnd - end) & 0xffff) === VALID);
  return isPadded ? 'padding' : 'mismatch';
}
