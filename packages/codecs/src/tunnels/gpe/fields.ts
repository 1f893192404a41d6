import { Space } from '../../net/numbers.ts';
import { describeRemotePairs, type FieldList, hexOf, nameIn, type Part, wordsAsBytes } from '../fields.ts';
import * as shim from './wire.ts';

const shimName = nameIn(shim.NextProtocol);

/** The shims of the header in `[at, end)`. The last is cut short if the header is. */
export function* shimsBehind(view: DataView, at: number, end: number): Iterable<Part> {
  let announcer = at;
  for (let start = at + shim.BASE_LENGTH; start < end; ) {
    const kind = view.getUint8(announcer + shim.Field.nextProtocol);
    const length = shim.length(view, start, end) || end - start;
    yield { name: 'shim', start, end: start + length, describe: (fields) => describeShim(fields, kind) };
    announcer = start;
    start += length;
  }
}

function describeShim(fields: FieldList, kind: number): string {
  const type = fields.number('type', shim.Field.type, 1);
  fields.number('length', shim.Field.length, 1, wordsAsBytes);
  fields.number('next protocol', shim.Field.nextProtocol, 1, fields.namesOf(Space.nextProtocol));
  if (kind === shim.NextProtocol.groupPolicy) {
    fields.hex('flags', shim.GroupPolicyField.flags, 2);
    const name = type === shim.GroupPolicyType.destination ? 'destination group' : 'group policy';
    return `${name} ${fields.number(name, shim.GroupPolicyField.group, 2)}`;
  }
  if (kind === shim.NextProtocol.remoteChecksum) describeRemotePairs(fields, shim.Field.body, fields.length);
  else if (kind === shim.NextProtocol.ioam && type === shim.IOAM_PREALLOCATED_TRACE) describeTrace(fields);
  else fields.data('body', shim.Field.body);
  return shimName(kind) ?? `unknown, ${hexOf(1)(kind)}`;
}

function describeTrace(fields: FieldList): void {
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
