import { Space } from '../../net/numbers.ts';
import { type FieldList, flagsIn, type Meaning } from '../fields.ts';
import type { Form } from './compact.ts';
import * as lisp from './wire.ts';

const SIGNALS = 1;
const INSTANCE_LENGTH = 3;

const lispFlags = flagsWith('nextProtocol');
const compactFlags = flagsWith('compact');

export function describeLisp(fields: FieldList, isGpe: boolean): string {
  const flags = fields.flags('flags', lisp.Field.flags, 1, lispFlags);
  describeSignals(fields, flags, isGpe);
  if (isGpe) fields.number('next protocol', lisp.Field.nextProtocol, 1, fields.namesOf(Space.nextProtocol));
  return describeSecondWord(fields, flags);
}

/** Lists the header alone. The rest of a compact packet's fields lie in its locators. */
export function describeCompact(fields: FieldList, form: Form): string {
  const flags = fields.flags('flags', lisp.Field.flags, 1, compactFlags);
  describeSignals(fields, flags, false);
  return form === 1 ? describeSecondWord(fields, flags) : '';
}

/** The forms have their own names for one bit. */
function flagsWith(name: 'nextProtocol' | 'compact'): Meaning {
  const { compact: _, protocol, ...shared } = lisp.Flag;
  return flagsIn({ ...shared, [name]: protocol });
}

function describeSignals(fields: FieldList, flags: number, isGpe: boolean): void {
  const size = isGpe ? 2 : 3;
  if (flags & lisp.Flag.nonce) {
    fields.hex('nonce', SIGNALS, size);
  } else if (flags & lisp.Flag.versions) {
    const low = 2 ** (size * 4) - 1;
    fields.bits('source map-version', SIGNALS, size, low << (size * 4));
    fields.bits('destination map-version', SIGNALS, size, low);
  }
}

function describeSecondWord(fields: FieldList, flags: number): string {
  const { secondWord } = lisp.Field;
  const hasStatus = flags & lisp.Flag.locatorStatus;
  if (!(flags & lisp.Flag.instance)) {
    if (hasStatus) fields.hex('locator status', secondWord, 4);
    return 'no instance';
  }
  const instance = fields.number('instance', secondWord, INSTANCE_LENGTH);
  if (hasStatus) fields.hex('locator status', secondWord + INSTANCE_LENGTH, 1);
  return `instance ${instance}`;
}
