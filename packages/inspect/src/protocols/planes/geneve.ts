// Geneve (RFC 8926). Its layout is in the codec.

import { EtherType, geneve, Port } from '@underpass/codecs/wire';
import { type Fields, flagsIn, hexOf, wordsAsBytes } from '../../dissect/fields.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { holdsPacket } from '../../walk/evidence.ts';
import { describeRemotePairs } from '../../walk/remote-checksums.ts';
import { Space } from '../../walk/space.ts';

const VNI_LENGTH = 3;
const RESERVED_FLAGS = 0x3f;
const USUAL_TYPES: readonly number[] = [EtherType.ethernet, EtherType.ipv4, EtherType.ipv6, EtherType.nsh];
/** From IANA's registry: the last class of each range, and who has it. */
const CLASS_OWNERS: readonly (readonly [number, string | undefined])[] = [
  [0x00ff, undefined],
  [0x0100, 'Linux'],
  [0x0101, 'Open vSwitch'],
  [0x0102, 'OVN'],
  [0x0103, 'In-band Network Telemetry'],
  [0x0104, 'VMware'],
  [0x0105, 'Amazon'],
  [0x0106, 'Cisco'],
  [0x0107, 'Oracle'],
  [0x0110, 'Amazon'],
  [0x0118, 'IBM'],
  [0x0128, 'Ericsson'],
  [0x0129, 'Oxide'],
  [0x012f, undefined],
  [0x0131, 'Cisco'],
  [0x0135, 'Google'],
];
const geneveFlags = flagsIn(geneve.Flag);

export const geneveEntry: Entry = defineEntry({
  name: 'geneve',
  role: 'plane',
  announcedBy: { udpPort: [Port.geneve] },
  isFoundAnywhere: true,
  recognises(view, carrier, isExpected) {
    const at = carrier.payload;
    const length = geneve.headerLength(view, at, carrier.limit);
    if (
      length === 0 ||
      geneve.version(view, at) !== 0 ||
      view.getUint8(at + geneve.Field.flags) & RESERVED_FLAGS
    )
      return false;
    const etherType = view.getUint16(at + geneve.Field.etherType);
    return isExpected ? USUAL_TYPES.includes(etherType) : holdsPacket(etherType, view, at + length, carrier);
  },
  step(span, walk) {
    const { view } = walk;
    if (!span.claimMeasured(geneve.headerLength(view, span.start, span.limit))) return undefined;
    if (geneve.version(view, span.start) !== 0) return span.refuse('its version is not 0');
    for (let at = span.start + geneve.HEADER_LENGTH; at < span.payload; at += geneve.optionLength(view, at)) {
      const end = at + geneve.optionLength(view, at);
      if (end > span.payload) return span.refuse("an option's length runs past the header's");
      if (geneve.isOption(view, at, geneve.REMOTE_CHECKSUM_OPTION))
        walk.remoteChecksums.addPairs(span, at + geneve.OptionField.data, end, span.start);
    }
    return walk.announce(Space.etherType, view.getUint16(span.start + geneve.Field.etherType));
  },
  describe: describeGeneve,
});

/** Whether each critical option of the sound header at `at` is of a class that somebody's endpoints know. */
export function hasOnlyRegisteredCriticalOptions(view: DataView, at: number): boolean {
  const end = at + geneve.headerLength(view, at, view.byteLength);
  for (let option = at + geneve.HEADER_LENGTH; option < end; option += geneve.optionLength(view, option)) {
    const isCritical = view.getUint8(option + geneve.OptionField.type) & geneve.CRITICAL_TYPE;
    const isKnown =
      ownerOf(view.getUint16(option)) || geneve.isOption(view, option, geneve.REMOTE_CHECKSUM_OPTION);
    if (isCritical && !isKnown) return false;
  }
  return true;
}

function ownerOf(optionClass: number): string | undefined {
  return CLASS_OWNERS.find(([last]) => optionClass <= last)?.[1];
}

function className(optionClass: number): string {
  const owner = ownerOf(optionClass);
  return `${hexOf(2)(optionClass)}${owner ? ` (${owner})` : ''}`;
}

function describeGeneve(fields: Fields): string {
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
function describeGeneveOption(fields: Fields, at: number): number {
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
