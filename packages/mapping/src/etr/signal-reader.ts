import { lisp } from '@underpass/codecs/wire';
import type { Arrival } from '@underpass/dataplane';
import { LONG_AGO } from '../environment.ts';
import type { SignalReport } from '../signals.ts';

const REPEAT_MS = 1000;
const MOST_REPORTS_A_SECOND = 1024;
const FNV_PRIME = 0x01000193;
/** Stays a small integer in V8. */
const FINGERPRINT_MASK = 0x3fffffff;

function stir(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, FNV_PRIME);
  return product ^ (product >>> 13);
}

function fingerprintOf({ outer, signals, plane }: Arrival): number {
  const { flags } = signals;
  // The low half of a compact address differs from flow to flow.
  const senderLength = plane?.omitsInnerChecksum ? 8 : outer.addressLength;
  let hash = flags;
  for (let at = 0; at < senderLength; at += 4) hash = stir(hash, outer.addressView.getInt32(at));
  if (flags & lisp.Flag.nonce) hash = stir(hash, signals.nonce);
  if (flags & lisp.Flag.versions) hash = stir(stir(hash, signals.sourceVersion), signals.destinationVersion);
  if (flags & lisp.Flag.locatorStatus) hash = stir(hash, signals.locatorStatus);
  return hash & FINGERPRINT_MASK;
}

/** Picks out, from a stream of packets, each sender and each set of signals once a second. */
export class SignalReader {
  readonly #seen = new Set<number>();
  #clearedAt = LONG_AGO;

  /** Undefined, and nothing allocated, unless the packet brings news. */
  read(arrival: Arrival): SignalReport | undefined {
    const fingerprint = fingerprintOf(arrival);
    if (this.#seen.has(fingerprint) || this.#seen.size >= MOST_REPORTS_A_SECOND) return undefined;
    this.#seen.add(fingerprint);
    const { outer, signals, plane, instance } = arrival;
    const { flags, nonce, sourceVersion, locatorStatus } = signals;
    return {
      from: outer.addresses.slice(0, outer.addressLength),
      flags,
      width: plane?.name === 'lisp-gpe' ? lisp.Width.gpe : lisp.Width.lisp,
      nonce,
      sourceVersion,
      locatorStatus,
      statusBits: instance !== 0 || plane?.name === 'lisp-l2' ? 8 : 32,
    };
  }

  tick(now: number): void {
    if (now - this.#clearedAt < REPEAT_MS) return;
    this.#clearedAt = now;
    this.#seen.clear();
  }
}
