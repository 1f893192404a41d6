import { Space } from '../../net/numbers.ts';
import { type FieldList, flagsIn } from '../fields.ts';
import * as vxlan from './wire.ts';

const VNI_LENGTH = 3;
const vxlanFlags = flagsIn(vxlan.Flag);
const gpeFlags = flagsIn({
  vni: vxlan.GpeFlag.vni,
  nextProtocol: vxlan.GpeFlag.protocol,
  oam: vxlan.GpeFlag.oam,
});

export function describeVxlan(fields: FieldList): string {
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

export function describeVxlanGpe(fields: FieldList): string {
  fields.bits('version', vxlan.Field.flags, 2, vxlan.GpeFlag.version);
  fields.flags('flags', vxlan.Field.flags, 2, gpeFlags, ~vxlan.GpeFlag.version);
  fields.number('next protocol', vxlan.Field.nextProtocol, 1, fields.namesOf(Space.nextProtocol));
  return `vni ${fields.number('vni', vxlan.Field.vni, VNI_LENGTH)}`;
}
