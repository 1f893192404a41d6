import { EtherType, Space } from '../../net/numbers.ts';
import { defineFormat, type Format, type Outgoing, REMOTE_PAIR_LENGTH, writeRemotePairs } from '../format.ts';
import { MAX_REMOTE_CHECKSUMS } from '../header.ts';
import { describeGeneve } from './fields.ts';
import * as geneve from './wire.ts';

const { Field, Flag, HEADER_LENGTH, OPTION_HEADER_LENGTH, OptionField, REMOTE_CHECKSUM_OPTION } = geneve;
const OPTION_WORDS = 0x3f;
const RESERVED_FLAGS = 0x3f;

export const geneveFormat: Format = defineFormat({
  title: 'Geneve (RFC 8926)',
  // Geneve can announce any EtherType, but Linux expects Ethernet by default, so only that is sent.
  payloads: ['ethernet'],
  isDistinctive: true,

  read(view, at, end, header) {
    if (!header.open(at, HEADER_LENGTH, end)) return;
    if (!header.claim(at, HEADER_LENGTH + (view.getUint8(at) & OPTION_WORDS) * 4, end)) return;
    if (geneve.version(view, at) !== 0) return header.fail('version', 'its version is not 0');
    const flags = view.getUint8(at + Field.flags);
    header.isControl = (flags & Flag.control) !== 0;
    header.hasReservedBits = (flags & RESERVED_FLAGS) !== 0;
    header.readInstance(view, at + Field.vni, 3);
    for (let option = at + HEADER_LENGTH; option < header.payload; ) {
      const next = option + geneve.optionLength(view, option);
      if (next > header.payload) return header.fail('malformed', "an option's length runs past the header's");
      if (geneve.isOption(view, option, REMOTE_CHECKSUM_OPTION))
        header.readRemotePairs(view, option + OptionField.data, next, at);
      option = next;
    }
    header.announce(Space.etherType, view.getUint16(at + Field.etherType));
  },

  length: (outgoing) => HEADER_LENGTH + ownOptionsLength(outgoing) + remoteOptionLength(outgoing),
  write(view, at, outgoing) {
    let option = at + HEADER_LENGTH;
    let isCritical = outgoing.remoteCount > 0;
    for (const own of outgoing.options) {
      geneve.writeOptionHeader(view, option, own, own.data.length);
      option += OPTION_HEADER_LENGTH;
      for (const byte of own.data) view.setUint8(option++, byte);
      isCritical ||= (own.type & geneve.CRITICAL_TYPE) !== 0;
    }
    if (outgoing.remoteCount > 0) {
      geneve.writeOptionHeader(
        view,
        option,
        REMOTE_CHECKSUM_OPTION,
        outgoing.remoteCount * REMOTE_PAIR_LENGTH,
      );
      writeRemotePairs(view, option + OptionField.data, outgoing, at);
    }
    const words = (option + remoteOptionLength(outgoing) - at - HEADER_LENGTH) >> 2;
    view.setInt32(at, (words << 24) | ((isCritical ? Flag.critical : 0) << 16) | EtherType.ethernet);
    view.setInt32(at + Field.vni, outgoing.instance << 8);
  },
  remoteRoom(outgoing) {
    const free = OPTION_WORDS * 4 - ownOptionsLength(outgoing) - OPTION_HEADER_LENGTH;
    return Math.min(MAX_REMOTE_CHECKSUMS, free / REMOTE_PAIR_LENGTH);
  },
  describe: describeGeneve,
});

function ownOptionsLength({ options }: Outgoing): number {
  let length = 0;
  for (const { data } of options) length += OPTION_HEADER_LENGTH + data.length;
  return length;
}

function remoteOptionLength({ remoteCount }: Outgoing): number {
  return remoteCount > 0 ? OPTION_HEADER_LENGTH + remoteCount * REMOTE_PAIR_LENGTH : 0;
}
