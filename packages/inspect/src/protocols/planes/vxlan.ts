// VXLAN (RFC 7348) with Linux's extensions, and VXLAN-GPE. Their layouts are in the codec.

import { EtherType, ethernet, lisp, Port, shim, udp, vxlan } from '@underpass/codecs/wire';
import { type Fields, flagsIn } from '../../dissect/fields.ts';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import { holdsFrame, holdsPacket } from '../../walk/evidence.ts';
import { Space } from '../../walk/space.ts';
import type { Span } from '../../walk/span.ts';
import { ethernetEntry } from '../link/ethernet.ts';
import { lispL2Entry } from './lisp.ts';

const VNI_LENGTH = 3;
/** With group policy's "don't learn" and "applied". */
const KNOWN_FLAGS = vxlan.Flag.groupPolicy | vxlan.Flag.vni | vxlan.Flag.remoteChecksum | 0x0048;
const GPE_FLAGS = vxlan.GpeFlag.vni | vxlan.GpeFlag.protocol;
const ETHER_TYPES = new Map<number, number>([
  [shim.NextProtocol.ipv4, EtherType.ipv4],
  [shim.NextProtocol.ipv6, EtherType.ipv6],
  [shim.NextProtocol.ethernet, EtherType.ethernet],
]);

const vxlanFlags = flagsIn(vxlan.Flag);
const gpeFlags = flagsIn({
  vni: vxlan.GpeFlag.vni,
  nextProtocol: vxlan.GpeFlag.protocol,
  oam: vxlan.GpeFlag.oam,
});

export const vxlanEntry: Entry = defineEntry({
  name: 'vxlan',
  role: 'plane',
  // The second is assigned to LISP-L2, and is the default of Linux, Flannel and Cilium.
  announcedBy: { udpPort: [Port.vxlan, Port.lispL2] },
  isFoundAnywhere: true,
  recognises(view, carrier, isExpected) {
    const { payload: at, limit } = carrier;
    if (at + vxlan.HEADER_LENGTH > limit) return false;
    const flags = view.getUint16(at);
    if (flags & ~KNOWN_FLAGS || !(flags & vxlan.Flag.vni)) return false;
    return isExpected || holdsFrame(view, at + vxlan.HEADER_LENGTH, carrier, false);
  },
  step: stepOverVxlan,
  describe: describeVxlan,
});

export const vxlanGpeEntry: Entry = defineEntry({
  name: 'vxlan-gpe',
  role: 'plane',
  announcedBy: { udpPort: [Port.vxlanGpe] },
  isFoundAnywhere: true,
  recognises(view, carrier, isExpected) {
    const { payload: at, limit } = carrier;
    if (at + vxlan.HEADER_LENGTH > limit) return false;
    const flags = view.getUint16(at);
    if (isExpected) return (flags & ~vxlan.GpeFlag.protocol & ~vxlan.GpeFlag.oam) === vxlan.GpeFlag.vni;
    const etherType = ETHER_TYPES.get(view.getUint8(at + vxlan.Field.nextProtocol)) ?? 0;
    return flags === GPE_FLAGS && holdsPacket(etherType, view, at + vxlan.HEADER_LENGTH, carrier);
  },
  step(span, walk) {
    if (!span.claim(vxlan.HEADER_LENGTH)) return undefined;
    const flags = walk.view.getUint16(span.start);
    if (flags & vxlan.GpeFlag.version) return span.refuse('its version is not 0');
    if (!(flags & vxlan.GpeFlag.protocol)) return ethernetEntry;
    return walk.announce(Space.nextProtocol, walk.view.getUint8(span.start + vxlan.Field.nextProtocol));
  },
  describe: describeVxlanGpe,
});

function stepOverVxlan(span: Span, walk: Walk): Next {
  const { view } = walk;
  if (!span.claim(vxlan.HEADER_LENGTH)) return undefined;
  const port = view.getUint16(span.start - udp.HEADER_LENGTH + udp.Field.destinationPort);
  if (port === Port.lispL2 && span.basis === 'assigned' && canOnlyBeLisp(view, span.start))
    return walk.become(span, lispL2Entry);
  if (view.getUint16(span.start) & vxlan.Flag.remoteChecksum) {
    const start = span.payload + vxlan.remoteStart(view, span.start);
    walk.remoteChecksums.add(span, start, start + vxlan.remoteOffset(view, span.start));
  }
  return ethernetEntry;
}

/** The two agree on the I flag and the instance, and LISP's nonce lies where VXLAN has its group policy. */
function canOnlyBeLisp(view: DataView, at: number): boolean {
  const flags = view.getUint16(at);
  const { locatorStatus, echoRequest, versions, nonce } = lisp.Flag;
  if (!(flags & vxlan.Flag.vni) || (flags >> 8) & (locatorStatus | echoRequest | versions)) return true;
  const startsInFrameHeader =
    flags & vxlan.Flag.remoteChecksum && vxlan.remoteStart(view, at) < ethernet.HEADER_LENGTH;
  return Boolean((flags >> 8) & nonce && (flags & ~KNOWN_FLAGS || startsInFrameHeader));
}

function describeVxlan(fields: Fields): string {
  const flags = fields.flags('flags', vxlan.Field.flags, 2, vxlanFlags);
  if (flags & vxlan.Flag.groupPolicy) fields.number('group policy', vxlan.Field.group, 2);
  const vni = fields.number('vni', vxlan.Field.vni, VNI_LENGTH);
  if (!(flags & vxlan.Flag.remoteChecksum) || fields.length < vxlan.HEADER_LENGTH) return `vni ${vni}`;
  const start = vxlan.remoteStart(fields.view, fields.start);
  fields.add('remote checksum start', start, vxlan.Field.remoteChecksum, 1);
  fields.add(
    'remote checksum offset',
    start + vxlan.remoteOffset(fields.view, fields.start),
    vxlan.Field.remoteChecksum,
    1,
  );
  return `vni ${vni}, remote checksum`;
}

function describeVxlanGpe(fields: Fields): string {
  fields.bits('version', vxlan.Field.flags, 2, vxlan.GpeFlag.version);
  fields.flags('flags', vxlan.Field.flags, 2, gpeFlags, ~vxlan.GpeFlag.version);
  fields.number('next protocol', vxlan.Field.nextProtocol, 1, fields.namesOf(Space.nextProtocol));
  return `vni ${fields.number('vni', vxlan.Field.vni, VNI_LENGTH)}`;
}
