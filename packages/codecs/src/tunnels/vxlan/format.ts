import * as ethernet from '../../net/ethernet.ts';
import { EtherType, Space } from '../../net/numbers.ts';
import { defineFormat, encodeOneRemote, type Format } from '../format.ts';
import { shimsBehind } from '../gpe/fields.ts';
import { readShims, shimsLength, writeShims } from '../gpe/shims.ts';
import { NextProtocol } from '../gpe/wire.ts';
import { PAYLOAD_KINDS } from '../header.ts';
import * as lisp from '../lisp/wire.ts';
import { describeVxlan, describeVxlanGpe } from './fields.ts';
import {
  canEncodeRemote,
  encodeRemote,
  Field,
  Flag,
  GpeFlag,
  HEADER_LENGTH,
  remoteOffset,
  remoteStart,
} from './wire.ts';

/** The last term is group policy's "don't learn" and "applied". */
const KNOWN_FLAGS = Flag.groupPolicy | Flag.vni | Flag.remoteChecksum | 0x0048;

export const vxlanFormat: Format = defineFormat({
  title: 'VXLAN (RFC 7348)',
  payloads: ['ethernet'],
  isDistinctive: true,

  read(view, at, end, header) {
    if (!header.open(at, HEADER_LENGTH, end)) return;
    const flags = view.getUint16(at);
    header.hasReservedBits = (flags & ~KNOWN_FLAGS) !== 0;
    if (flags & Flag.vni) header.readInstance(view, at + Field.vni, 3);
    else header.fail('malformed', 'its I flag is clear, so it names no VNI');
    if (flags & Flag.groupPolicy) header.groupPolicy = view.getUint16(at + Field.group);
    if (flags & Flag.remoteChecksum) {
      const start = header.payload + remoteStart(view, at);
      header.addRemote(start, start + remoteOffset(view, at));
    }
    header.announce(Space.etherType, EtherType.ethernet);
  },

  length: () => HEADER_LENGTH,
  write(view, at, outgoing) {
    const { groupPolicy, instance, remoteCount } = outgoing;
    const flags =
      Flag.vni |
      (groupPolicy === undefined ? 0 : Flag.groupPolicy) |
      (remoteCount > 0 ? Flag.remoteChecksum : 0);
    view.setInt32(at, (flags << 16) | (groupPolicy ?? 0));
    view.setInt32(
      at + Field.vni,
      (instance << 8) | encodeOneRemote(outgoing, at + HEADER_LENGTH, encodeRemote),
    );
  },
  remoteRoom: (_outgoing, start) => Number(canEncodeRemote(start)),
  describe: describeVxlan,
});

export const vxlanGpeFormat: Format = defineFormat({
  title: 'VXLAN Generic Protocol Extension',
  payloads: PAYLOAD_KINDS,
  isDistinctive: true,

  read(view, at, end, header) {
    if (!header.open(at, HEADER_LENGTH, end)) return;
    const flags = view.getUint16(at);
    if (flags & GpeFlag.version) return header.fail('version', 'its version is not 0');
    header.hasReservedBits = (flags & ~GpeFlag.protocol & ~GpeFlag.oam) !== GpeFlag.vni;
    header.isControl = (flags & GpeFlag.oam) !== 0;
    if (flags & GpeFlag.vni) header.readInstance(view, at + Field.vni, 3);
    readShims(view, at, end, firstProtocol(view, at), header);
  },

  length: (outgoing) => HEADER_LENGTH + shimsLength(outgoing),
  write(view, at, outgoing) {
    view.setInt32(at, ((GpeFlag.vni | GpeFlag.protocol) << 16) | writeShims(view, at, outgoing));
    view.setInt32(at + Field.vni, outgoing.instance << 8);
  },
  isReusable: ({ trace }) => !trace,
  describe: describeVxlanGpe,
  parts: shimsBehind,
});

function firstProtocol(view: DataView, at: number): number {
  return view.getUint16(at) & GpeFlag.protocol
    ? view.getUint8(at + Field.nextProtocol)
    : NextProtocol.ethernet;
}

/**
 * Port 8472 is assigned to LISP-L2, but Linux, Flannel and Cilium use it for VXLAN by default. The two headers agree
 * on the I flag and the instance, and LISP's nonce lies where VXLAN has its group policy and its RCO flag.
 */
export function cannotBeVxlan(view: DataView, at: number, end: number): boolean {
  if (at + HEADER_LENGTH > end) return false;
  const flags = view.getUint16(at);
  const { locatorStatus, echoRequest, versions, nonce } = lisp.Flag;
  if (!(flags & Flag.vni) || (flags >> 8) & (locatorStatus | echoRequest | versions)) return true;
  const startsInFrameHeader = flags & Flag.remoteChecksum && remoteStart(view, at) < ethernet.HEADER_LENGTH;
  return Boolean((flags >> 8) & nonce && (flags & ~KNOWN_FLAGS || startsInFrameHeader));
}
