// The chain of shims that may follow a LISP-GPE or VXLAN-GPE header. In each function, `at` is that header.

import { Space } from '../../net/numbers.ts';
import { type Outgoing, REMOTE_PAIR_LENGTH, writeRemotePairs } from '../format.ts';
import type { Header } from '../header.ts';
import * as shim from './wire.ts';

const { BASE_LENGTH, NextProtocol } = shim;

/** Adds each shim to `header`, and announces what follows the last. A shim that is not known is skipped. */
export function readShims(view: DataView, at: number, end: number, first: number, header: Header): void {
  let next = first;
  for (let count = 0; shim.isShim(next); count++) {
    if (count === shim.MAX_CHAIN) {
      header.fail('malformed', 'it has too many shims');
      return;
    }
    const start = header.payload;
    const words = start + shim.HEADER_LENGTH <= end ? view.getUint8(start + shim.Field.length) : 0;
    const length = shim.HEADER_LENGTH + words * 4;
    if (!header.claim(at, header.length + length, end)) return;
    if (next === NextProtocol.groupPolicy && length >= shim.GROUP_POLICY_LENGTH)
      readGroupPolicy(view, start, header);
    else if (next === NextProtocol.ioam && shim.isHopTrace(view, start, length)) header.ioam = start;
    else if (next === NextProtocol.remoteChecksum && view.getUint8(start + shim.Field.type) === 0)
      header.readRemotePairs(view, start + shim.Field.body, start + length, at);
    next = view.getUint8(start + shim.Field.nextProtocol);
  }
  header.announce(Space.nextProtocol, next);
}

/** A packet may have one shim of each type (draft-lemon-vxlan-lisp-gpe-gbp, section 4). */
function readGroupPolicy(view: DataView, start: number, header: Header): void {
  const type = view.getUint8(start + shim.Field.type);
  const isKnown = (view.getUint16(start + shim.GroupPolicyField.flags) & shim.GROUP_POLICY_VERSION) === 0;
  if (!isKnown || type > shim.GroupPolicyType.destination) return;
  const field = type === shim.GroupPolicyType.source ? 'groupPolicy' : 'destinationGroup';
  if (header[field] !== undefined) header.fail('malformed', 'it has two group policy shims of one type');
  header[field] = view.getUint16(start + shim.GroupPolicyField.group);
}

export function shimsLength({ groupPolicy, trace, remoteCount }: Outgoing): number {
  return (
    (groupPolicy === undefined ? 0 : shim.GROUP_POLICY_LENGTH) +
    (trace ? shim.ioamLength(trace.slots) : 0) +
    (remoteCount > 0 ? shim.HEADER_LENGTH + remoteCount * REMOTE_PAIR_LENGTH : 0)
  );
}

/** Writes the shims from the last to the first, and returns the next protocol for the header at `at`. */
export function writeShims(view: DataView, at: number, outgoing: Outgoing): number {
  const { groupPolicy, trace, remoteCount } = outgoing;
  let next: number = NextProtocol[outgoing.kind];
  let start = at + BASE_LENGTH + shimsLength(outgoing);
  if (remoteCount > 0) {
    start = writeBefore(view, start, shim.HEADER_LENGTH + remoteCount * REMOTE_PAIR_LENGTH, next);
    writeRemotePairs(view, start + shim.Field.body, outgoing, at);
    next = NextProtocol.remoteChecksum;
  }
  if (trace) {
    start = writeBefore(view, start, shim.ioamLength(trace.slots), next);
    shim.writeIoamTrace(view, start, trace.slots, (outgoing.ttl << 24) | trace.nodeId);
    next = NextProtocol.ioam;
  }
  if (groupPolicy !== undefined) {
    shim.writeGroupPolicy(view, writeBefore(view, start, shim.GROUP_POLICY_LENGTH, next), groupPolicy);
    next = NextProtocol.groupPolicy;
  }
  return next;
}

function writeBefore(view: DataView, end: number, length: number, next: number): number {
  shim.writeHeader(view, end - length, length, next);
  return end - length;
}
