// The next-protocol chain that LISP-GPE and VXLAN-GPE share.

import { shim } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import { type Departure, REMOTE_PAIR_LENGTH, writeRemotePairs } from '../departure.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet, PayloadKind } from '../packet.ts';
import type { SiteSettings } from '../settings.ts';
import type { PlaneEntry } from './entry.ts';

const { NextProtocol } = shim;
const REMOTE_SHIM_LENGTH = shim.HEADER_LENGTH + REMOTE_PAIR_LENGTH;
/** Both base headers are this long. */
const BASE_LENGTH = 8;

const KINDS: readonly (PayloadKind | undefined)[] = [undefined, 'ipv4', 'ipv6', 'ethernet', 'nsh'];

/** An iOAM trace holds each packet's hop limit. */
export const ALIKE_WITHOUT_IOAM: Pick<PlaneEntry, 'sendsAlike' | 'readsAlike'> = {
  sendsAlike: ({ site }) => !site.ioam,
  readsAlike: (_view, _at, arrival) => arrival.ioam === 0,
};

export function shimsLength(site: SiteSettings, remote: boolean): number {
  const groupPolicy = site.groupPolicy === undefined ? 0 : shim.GROUP_POLICY_LENGTH;
  return groupPolicy + (site.ioam ? shim.ioamLength(site.ioam.slots) : 0) + (remote ? REMOTE_SHIM_LENGTH : 0);
}

/** Pushes the site's shims, and returns the next protocol for the base header. */
export function pushShims(packet: Packet, site: SiteSettings, departure: Departure): number {
  const { view } = packet;
  let next = KINDS.indexOf(packet.kind);
  if (departure.remote) {
    const further = departure.enclosing.length * REMOTE_PAIR_LENGTH;
    const base = packet.start - shimsLength(site, true) - further - BASE_LENGTH;
    const at = pushShim(packet, REMOTE_SHIM_LENGTH + further, next);
    writeRemotePairs(packet, departure, at + shim.Field.body, base);
    next = NextProtocol.remoteChecksum;
  }
  if (site.ioam) {
    const { slots, nodeId } = site.ioam;
    shim.writeIoamTrace(
      view,
      pushShim(packet, shim.ioamLength(slots), next),
      slots,
      (departure.ttl << 24) | nodeId,
    );
    next = NextProtocol.ioam;
  }
  if (site.groupPolicy !== undefined) {
    shim.writeGroupPolicy(view, pushShim(packet, shim.GROUP_POLICY_LENGTH, next), site.groupPolicy);
    next = NextProtocol.groupPolicy;
  }
  return next;
}

/** Pulls the base header and every shim after it. Shims that are not known are skipped. */
export function pullShims(packet: Packet, arrival: Arrival, firstProtocol: number): DropReason | undefined {
  const { view } = packet;
  let at = packet.start + BASE_LENGTH;
  let next = firstProtocol;
  for (let count = 0; shim.isShim(next); count++) {
    const length = shim.length(view, at, packet.end);
    if (length === 0 || count === shim.MAX_CHAIN) return 'malformed-tunnel';
    if (next === NextProtocol.groupPolicy && length >= shim.GROUP_POLICY_LENGTH) {
      if (!readGroupPolicy(view, at, arrival)) return 'malformed-tunnel';
    } else if (next === NextProtocol.ioam && shim.isHopTrace(view, at, length)) {
      arrival.ioam = at;
      if (!arrival.observing) recordNode(packet, at, arrival);
    } else if (next === NextProtocol.remoteChecksum && view.getUint8(at + shim.Field.type) === 0) {
      const refusal = arrival.expectRemotePairs(at + shim.Field.body, at + length, packet.start);
      if (refusal) return refusal;
    }
    next = view.getUint8(at + shim.Field.nextProtocol);
    at += length;
  }
  const kind = KINDS[next];
  if (!kind) return 'unknown-payload';
  packet.kind = kind;
  packet.pull(at - packet.start, arrival.meter);
  return undefined;
}

/** Returns false if the packet has had a shim of this type already (draft-lemon-vxlan-lisp-gpe-gbp, section 4). */
function readGroupPolicy(view: DataView, at: number, arrival: Arrival): boolean {
  const type = view.getUint8(at + shim.Field.type);
  const isKnown = (view.getUint16(at + shim.GroupPolicyField.flags) & shim.GROUP_POLICY_VERSION) === 0;
  if (!isKnown || type > shim.GroupPolicyType.destination) return true;
  const field = type === shim.GroupPolicyType.source ? 'groupPolicy' : 'destinationGroup';
  if (arrival[field] !== undefined) return false;
  arrival[field] = view.getUint16(at + shim.GroupPolicyField.group);
  return true;
}

/** A site with a node id adds itself to the trace, or marks it as overflowed (RFC 9197, section 4.4.1). */
function recordNode(packet: Packet, at: number, { site, outer }: Arrival): void {
  if (!site.ioam) return;
  const lengths = packet.view.getUint16(at + shim.IoamField.lengths);
  const free = lengths & shim.IOAM_WORDS_FREE;
  packet.rewrite(at + shim.IoamField.lengths, free === 0 ? lengths | shim.IOAM_OVERFLOW : lengths - 1);
  if (free === 0) return;
  const node = at + shim.ioamLength(free - 1);
  packet.rewrite(node, (outer.ttl << 8) | (site.ioam.nodeId >> 16));
  packet.rewrite(node + 2, site.ioam.nodeId & 0xffff);
}

function pushShim(packet: Packet, length: number, next: number): number {
  shim.writeHeader(packet.view, packet.push(length), length, next);
  return packet.start;
}
