// The fields that every form of the LISP header has.

import { lisp } from '@underpass/codecs/wire';
import { type Fields, flagsIn, type Meaning } from '../../dissect/fields.ts';

const SIGNALS = 1;
const INSTANCE_LENGTH = 3;

/** The forms have their own names for one bit. */
export function flagsWith(name: 'nextProtocol' | 'compact'): Meaning {
  const { compact: _, protocol, ...shared } = lisp.Flag;
  return flagsIn({ ...shared, [name]: protocol });
}

export function describeSignals(fields: Fields, flags: number, isGpe: boolean): void {
  const size = isGpe ? 2 : 3;
  if (flags & lisp.Flag.nonce) {
    fields.hex('nonce', SIGNALS, size);
  } else if (flags & lisp.Flag.versions) {
    const low = 2 ** (size * 4) - 1;
    fields.bits('source map-version', SIGNALS, size, low << (size * 4));
    fields.bits('destination map-version', SIGNALS, size, low);
  }
}

export function describeSecondWord(fields: Fields, flags: number): string {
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
