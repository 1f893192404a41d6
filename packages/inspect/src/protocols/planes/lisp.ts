// The LISP data header (RFC 9300), LISP-GPE and LISP-L2. Their layouts are in the codec.

import { lisp, Port } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import { holdsIp } from '../../walk/evidence.ts';
import { Space } from '../../walk/space.ts';
import type { Span } from '../../walk/span.ts';
import { ethernetEntry } from '../link/ethernet.ts';
import { compact2Entry, compactEntry } from './compact.ts';
import { guessCompactForm } from './compact-guess.ts';
import { describeSecondWord, describeSignals, flagsWith } from './lisp-words.ts';

const lispFlags = flagsWith('nextProtocol');

/** Four planes share its port. */
export const lispEntry: Entry = defineEntry({
  name: 'lisp',
  role: 'plane',
  announcedBy: { udpPort: [Port.lisp] },
  recognises: (view, carrier) =>
    carrier.payload < carrier.limit &&
    (namesProtocol(view, carrier.payload) ||
      holdsIp(view, carrier.payload + lisp.HEADER_LENGTH, carrier, true)),
  step(span, walk) {
    const { view } = walk;
    if (!span.holds(1) || !namesProtocol(view, span.start)) return stepOverLisp(span, walk);
    const nextProtocol = span.start + lisp.Field.nextProtocol;
    const namesNothing =
      nextProtocol < span.limit && !walk.lookUp(Space.nextProtocol, view.getUint8(nextProtocol));
    const form = namesNothing && span.ip.version === 6 ? guessCompactForm(view, span.ip.source) : undefined;
    if (form === undefined) return walk.become(span, lispGpeEntry);
    return walk.become(span, form === 1 ? compactEntry : compact2Entry);
  },
  describe: describeLisp,
});

export const lispGpeEntry: Entry = defineEntry({
  name: 'lisp-gpe',
  role: 'plane',
  step: stepOverLisp,
  describe: describeLisp,
});

export const lispL2Entry: Entry = defineEntry({
  name: 'lisp-l2',
  role: 'plane',
  step: (span) => (span.claim(lisp.HEADER_LENGTH) ? ethernetEntry : undefined),
  describe: describeLisp,
});

function namesProtocol(view: DataView, at: number): boolean {
  return (view.getUint8(at) & lisp.Flag.protocol) !== 0;
}

function stepOverLisp(span: Span, walk: Walk): Next {
  const { view } = walk;
  if (!span.claim(lisp.HEADER_LENGTH)) return undefined;
  if (namesProtocol(view, span.start))
    return walk.announce(Space.nextProtocol, view.getUint8(span.start + lisp.Field.nextProtocol));
  // RFC 8061.
  const isEncrypted = view.getUint8(span.start) & lisp.Flag.key;
  return isEncrypted ? walk.announceUnread('LISP with a key, encrypted') : walk.announceIp(span);
}

function describeLisp(fields: Fields, span: Span): string {
  const flags = fields.flags('flags', lisp.Field.flags, 1, lispFlags);
  const isGpe = span.kind === 'lisp-gpe' && (flags & lisp.Flag.protocol) !== 0;
  describeSignals(fields, flags, isGpe);
  if (isGpe) fields.number('next protocol', lisp.Field.nextProtocol, 1, fields.namesOf(Space.nextProtocol));
  return describeSecondWord(fields, flags);
}
