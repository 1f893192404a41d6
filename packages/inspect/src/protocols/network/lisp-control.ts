// LISP's control messages (RFC 9301). The codec reads them, and only the Encapsulated Control Message has layers.

import { FormatError, formatPrefix } from '@underpass/codecs';
import { type ControlMessage, decodeControl, type EidPrefix } from '@underpass/codecs/lisp-control';
import { Port, spaced } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';

const ECM_LENGTH = 4;
const ECM_FIRST_BYTE = { mask: 0xf8, withoutSecurity: 0x80 } as const;
const ADDRESS_FIELDS = ['ipv4 address', 'ipv6 address', 'mac'];
const HEX_FIELD = /flag|header|bitmap|action/;
const MAX_SUMMARY_EIDS = 3;
/** Messages that the codec does not read, by their first five bits. */
const OTHER_MESSAGES = new Map([
  [0x60, 'map-referral'],
  [0x70, 'info-request'],
  [0x78, 'info-reply'],
  [0x88, 'ecm with lisp-sec'],
]);

export const lispControlEntry: Entry = defineEntry({
  name: 'lisp-control',
  role: 'end',
  announcedBy: { udpPort: [Port.lispControl] },
  step(span, walk) {
    const isEcm =
      span.holds(ECM_LENGTH + 1) &&
      (walk.view.getUint8(span.start) & ECM_FIRST_BYTE.mask) === ECM_FIRST_BYTE.withoutSecurity;
    if (!isEcm) return span.claimRest();
    span.claim(ECM_LENGTH);
    return walk.announceIp(span);
  },
  describe: (fields, span) => describeOther(fields) ?? describeMessage(fields, span),
});

function describeOther(fields: Fields): string | undefined {
  const name = OTHER_MESSAGES.get(fields.peek(0, 1) & ECM_FIRST_BYTE.mask);
  if (!name) return undefined;
  fields.bits('type', 0, 1, 0xf0, () => name);
  fields.data('body', ECM_LENGTH);
  return name;
}

/** The fields are those that the codec reads, under the names that it gives them. */
function describeMessage(fields: Fields, span: Span): string {
  const bytes = fields.bytes.subarray(span.start, span.limit);
  try {
    const message = decodeControl(bytes, (name, offset, length) => addField(fields, name, offset, length));
    describeFirstWord(fields, message);
    return [message.type, ...eidsOf(message)].join(' ');
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    // The layers inside an ECM report their own problems.
    if (span.payload < span.limit) return 'ecm';
    if (span.isWhole && span.within === 'packet') span.refuse(error.message);
    else span.problem = 'truncated';
    return error.message;
  }
}

function addField(fields: Fields, phrase: string, offset: number, length: number): void {
  const name = phrase.replace(/^(an?|the) /, '').toLowerCase();
  if (ADDRESS_FIELDS.includes(name)) fields.address(name, offset, length);
  else if (length !== 1 && length !== 2 && length !== 4) fields.data(name, offset, length);
  else if (HEX_FIELD.test(name)) fields.hex(name, offset, length);
  else fields.number(name, offset, length);
}

/** The codec reads the type and flags as one word, and gives each flag as a boolean. */
function describeFirstWord(fields: Fields, message: ControlMessage): void {
  const rest = fields.list.splice(0).slice(1);
  const flags = Object.entries(message).flatMap(([name, value]) => (value === true ? [name] : []));
  fields.bits('type', 0, 1, 0xf0, () => message.type);
  fields.bits('flags', 0, 3, 0x0fffff, () => spaced(flags.join(', ')) || 'none');
  if (message.type !== 'ecm') fields.number('record count', 3, 1);
  for (const field of rest) fields.list.push(field);
}

function eidsOf(message: ControlMessage): string[] {
  if (message.type === 'ecm') return [];
  const shown = message.records.slice(0, MAX_SUMMARY_EIDS).map(({ eid }) => formatEid(eid));
  return message.records.length > MAX_SUMMARY_EIDS ? [...shown, '…'] : shown;
}

function formatEid(eid: EidPrefix): string {
  return `${eid.instance === 0 ? '' : `[${eid.instance}]`}${formatPrefix(eid)}`;
}
