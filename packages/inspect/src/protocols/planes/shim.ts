// The shim headers of LISP-GPE and VXLAN-GPE. Their layouts are in the codec.

import { shim } from '@underpass/codecs/wire';
import { type Fields, hexOf, nameIn, wordsAsBytes } from '../../dissect/fields.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { describeRemotePairs } from '../../walk/remote-checksums.ts';
import { Space } from '../../walk/space.ts';
import type { Span } from '../../walk/span.ts';

const shimName = nameIn(shim.NextProtocol);

export const shimEntry: Entry = defineEntry({
  name: 'shim',
  role: 'wrapper',
  announcedBy: { nextProtocol: Array.from({ length: 0x100 }, (_, number) => number).filter(shim.isShim) },
  step(span, walk) {
    const { view } = walk;
    if (!span.claimMeasured(shim.length(view, span.start, span.limit))) return undefined;
    if (span.type === shim.NextProtocol.remoteChecksum) {
      let tunnel = span;
      while (tunnel.kind === 'shim' && tunnel.outer) tunnel = tunnel.outer;
      walk.remoteChecksums.addPairs(tunnel, span.start + shim.Field.body, span.payload, tunnel.start);
    }
    return walk.announce(Space.nextProtocol, view.getUint8(span.start + shim.Field.nextProtocol));
  },
  describe: describeShim,
});

function describeShim(fields: Fields, span: Span): string {
  const type = fields.number('type', shim.Field.type, 1);
  fields.number('length', shim.Field.length, 1, wordsAsBytes);
  fields.number('next protocol', shim.Field.nextProtocol, 1, fields.namesOf(Space.nextProtocol));
  if (span.type === shim.NextProtocol.groupPolicy) {
    fields.hex('flags', shim.GroupPolicyField.flags, 2);
    const name = type === shim.GroupPolicyType.destination ? 'destination group' : 'group policy';
    return `${name} ${fields.number(name, shim.GroupPolicyField.group, 2)}`;
  }
  if (span.type === shim.NextProtocol.remoteChecksum)
    describeRemotePairs(fields, shim.Field.body, fields.length);
  else if (span.type === shim.NextProtocol.ioam && type === shim.IOAM_PREALLOCATED_TRACE)
    describeTrace(fields);
  else fields.data('body', shim.Field.body);
  return shimName(span.type) ?? `unknown, ${hexOf(1)(span.type)}`;
}

function describeTrace(fields: Fields): void {
  const { namespace, lengths, traceType, nodes } = shim.IoamField;
  fields.number('namespace', namespace, 2);
  fields.bits('node length', lengths, 1, 0xf8, wordsAsBytes);
  fields.bits('trace flags', lengths, 2, 0x0780);
  const filled =
    nodes + 4 * fields.bits('remaining length', lengths + 1, 1, shim.IOAM_WORDS_FREE, wordsAsBytes);
  if (fields.hex('trace type', traceType, 3) !== shim.IOAM_HOP_AND_NODE) {
    fields.data('nodes', filled);
    return;
  }
  for (let at = filled; at < fields.length; at += 4) {
    fields.number('hop limit', at, 1);
    fields.number('node id', at + 1, 3);
  }
}
