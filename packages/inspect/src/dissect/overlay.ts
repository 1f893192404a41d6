import { EtherType, geneve, gre, vxlan } from '@underpass/codecs/wire';
import { type Fields, flagsIn, hexOf } from './fields.ts';
import { wordsAsBytes } from './ip.ts';
import { etherTypeName } from './link.ts';
import { describeRemotePairs, nextProtocolName } from './lisp.ts';

const vxlanFlags = flagsIn(vxlan.Flag);
const gpeFlags = flagsIn({
  vni: vxlan.GpeFlag.vni,
  nextProtocol: vxlan.GpeFlag.protocol,
  oam: vxlan.GpeFlag.oam,
});
const geneveFlags = flagsIn(geneve.Flag);
const greFlags = flagsIn(gre.Flag);
const VNI_LENGTH = 3;

export function describeVxlan(fields: Fields): string {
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

export function describeVxlanGpe(fields: Fields): string {
  fields.bits('version', vxlan.Field.flags, 2, vxlan.GpeFlag.version);
  fields.flags('flags', vxlan.Field.flags, 2, gpeFlags, ~vxlan.GpeFlag.version);
  fields.number('next protocol', vxlan.Field.nextProtocol, 1, nextProtocolName);
  return `vni ${fields.number('vni', vxlan.Field.vni, VNI_LENGTH)}`;
}

export function describeGeneve(fields: Fields): string {
  fields.bits('version', geneve.Field.versionAndLength, 1, 0xc0);
  fields.bits('options length', geneve.Field.versionAndLength, 1, 0x3f, wordsAsBytes);
  fields.flags('flags', geneve.Field.flags, 1, geneveFlags);
  fields.number('type', geneve.Field.etherType, 2, etherTypeName);
  const vni = fields.number('vni', geneve.Field.vni, VNI_LENGTH);
  for (let at: number = geneve.HEADER_LENGTH; at + geneve.OPTION_HEADER_LENGTH <= fields.length; ) {
    at = describeGeneveOption(fields, at);
  }
  return `vni ${vni}`;
}

/** Returns where the option ends. */
function describeGeneveOption(fields: Fields, at: number): number {
  const { OptionField } = geneve;
  const end = at + geneve.optionLength(fields.view, fields.start + at);
  fields.hex('option class', at + OptionField.class, 2);
  fields.number('option type', at + OptionField.type, 1, geneveOptionType);
  fields.bits('option length', at + OptionField.length, 1, 0x1f, wordsAsBytes);
  if (geneve.isOption(fields.view, fields.start + at, geneve.REMOTE_CHECKSUM_OPTION)) {
    describeRemotePairs(fields, at + OptionField.data, end);
  } else {
    fields.data('option data', at + OptionField.data, end - at - OptionField.data);
  }
  return end;
}

function geneveOptionType(type: number): string {
  return `${hexOf(1)(type)}${type & geneve.CRITICAL_TYPE ? ', critical' : ''}`;
}

/** NVGRE is the GRE that has a key and carries Ethernet. */
export function isNvgre(fields: Fields): boolean {
  return (
    (fields.peek(gre.Field.flags, 2) & gre.Flag.key) !== 0 &&
    fields.peek(gre.Field.etherType, 2) === EtherType.ethernet
  );
}

export function describeGre(fields: Fields): string {
  const flags = fields.flags('flags', gre.Field.flags, 2, greFlags);
  const type = fields.number('type', gre.Field.etherType, 2, etherTypeName);
  if (flags & gre.Flag.checksum) describeGreChecksum(fields);
  const key = gre.keyField(flags);
  let summary = etherTypeName(type) ?? '';
  if (isNvgre(fields)) {
    summary = `virtual subnet ${fields.number('virtual subnet', key, VNI_LENGTH)}`;
    fields.number('flow', key + VNI_LENGTH, 1);
  } else if (flags & gre.Flag.key) {
    summary = `key ${fields.hex('key', key, 4)}`;
  }
  if (flags & gre.Flag.sequence) fields.number('sequence', gre.headerLength(flags) - 4, 4);
  return summary;
}

function describeGreChecksum(fields: Fields): void {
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
