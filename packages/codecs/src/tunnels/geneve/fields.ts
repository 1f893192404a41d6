import { Space } from '../../net/numbers.ts';
import { describeRemotePairs, type FieldList, flagsIn, hexOf, wordsAsBytes } from '../fields.ts';
import { ownerOf } from './options.ts';
import * as geneve from './wire.ts';

const VNI_LENGTH = 3;
const geneveFlags = flagsIn(geneve.Flag);

export function describeGeneve(fields: FieldList): string {
  fields.bits('version', geneve.Field.versionAndLength, 1, 0xc0);
  fields.bits('options length', geneve.Field.versionAndLength, 1, 0x3f, wordsAsBytes);
  fields.flags('flags', geneve.Field.flags, 1, geneveFlags);
  fields.number('type', geneve.Field.etherType, 2, fields.namesOf(Space.etherType));
  const vni = fields.number('vni', geneve.Field.vni, VNI_LENGTH);
  for (let at: number = geneve.HEADER_LENGTH; at + geneve.OPTION_HEADER_LENGTH <= fields.length; ) {
    at = describeGeneveOption(fields, at);
  }
  return `vni ${vni}`;
}

/** Returns where the option ends. */
function describeGeneveOption(fields: FieldList, at: number): number {
  const { OptionField } = geneve;
  const end = at + geneve.optionLength(fields.view, fields.start + at);
  fields.number('option class', at + OptionField.class, 2, className);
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

function className(optionClass: number): string {
  const owner = ownerOf(optionClass);
  return `${hexOf(2)(optionClass)}${owner ? ` (${owner})` : ''}`;
}
