import { FormatError, formatPrefix } from '@underpass/codecs';
import { type ControlMessage, decodeControl, type EidPrefix } from '@underpass/codecs/lisp-control';
import type { Span } from '../outline/span.ts';
import { type Fields, spaced } from './fields.ts';

const ADDRESS_FIELDS = ['ipv4 address', 'ipv6 address', 'mac'];
const HEX_FIELD = /flag|header|bitmap|action/;
const MAX_SUMMARY_EIDS = 3;

/** The fields are those that the codec reads, under the names that it gives them. */
export function describeLispControl(fields: Fields, span: Span): string {
  const bytes = fields.bytes.subarray(span.start, span.limit);
  try {
    const message = decodeControl(bytes, (name, offset, length) => addField(fields, name, offset, length));
    describeFirstWord(fields, message);
    return [message.type, ...eidsOf(message)].join(' ');
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    // The layers inside an ECM report their own problems.
    if (span.payload < span.limit) return 'ecm';
    span.problem = span.isWhole ? 'malformed' : 'truncated';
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
