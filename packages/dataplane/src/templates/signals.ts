import type { lisp } from '@underpass/codecs/wire';

export function areSame(a: lisp.Signals, b: lisp.Signals): boolean {
  return a.flags === b.flags && (a.flags === 0 || haveSameValues(a, b));
}

function haveSameValues(a: lisp.Signals, b: lisp.Signals): boolean {
  return (
    a.nonce === b.nonce &&
    a.sourceVersion === b.sourceVersion &&
    a.destinationVersion === b.destinationVersion &&
    a.locatorStatus === b.locatorStatus
  );
}

export function copySignals(from: lisp.Signals, to: lisp.Signals): void {
  to.flags = from.flags;
  to.nonce = from.nonce;
  to.sourceVersion = from.sourceVersion;
  to.destinationVersion = from.destinationVersion;
  to.locatorStatus = from.locatorStatus;
}
