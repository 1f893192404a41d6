import { Space } from '../../net/numbers.ts';
import { type FieldList, flagsIn } from '../fields.ts';
import * as gre from './wire.ts';

const VNI_LENGTH = 3;
const greFlags = flagsIn(gre.Flag);

export function describeGre(fields: FieldList): string {
  const flags = fields.flags('flags', gre.Field.flags, 2, greFlags);
  const type = fields.number('type', gre.Field.etherType, 2, fields.namesOf(Space.etherType));
  if (flags & gre.Flag.checksum) describeGreChecksum(fields);
  const key = gre.keyField(flags);
  let summary = fields.namesOf(Space.etherType)(type) ?? '';
  if (gre.isNvgre(flags, type)) {
    summary = `virtual subnet ${fields.number('virtual subnet', key, VNI_LENGTH)}`;
    fields.number('flow', key + VNI_LENGTH, 1);
  } else if (flags & gre.Flag.key) {
    summary = `key ${fields.hex('key', key, 4)}`;
  }
  if (flags & gre.Flag.sequence) fields.number('sequence', gre.headerLength(flags) - 4, 4);
  return summary;
}

function describeGreChecksum(fields: FieldList): void {
  const { view, start } = fields;
  const { checksum, remoteChecksum } = gre.Field;
  fields.hex('checksum', checksum, 2);
  if (fields.peek(remoteChecksum, 2) === 0 || !gre.hasRemote(view, start)) return;
  fields.add('remote checksum start', gre.remoteStart(view, start), remoteChecksum, 2);
  fields.add(
    'remote checksum offset',
    gre.remoteStart(view, start) + gre.remoteOffset(view, start),
    remoteChecksum,
    2,
  );
}
