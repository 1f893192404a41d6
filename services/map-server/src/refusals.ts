import type { Log } from '@underpass/service-kit';
import { describePeer, hostOf, type Peer } from './peer.ts';

const REFUSAL_REASONS = [
  'malformed',
  'unexpected-message',
  'unknown-prefix',
  'foreign-prefix',
  'unknown-key-id',
  'unsupported-algorithm',
  'bad-authentication',
  'replay',
  'record-too-large',
  'table-full',
  'busy',
  'store-unavailable',
  'subscription-denied',
  'rate-limited',
  'send-failed',
] as const;

export type RefusalReason = (typeof REFUSAL_REASONS)[number];

/** Why a message is not served. The text tells an operator what to change, and never holds a key. */
export class Refusal extends Error {
  readonly reason: RefusalReason;

  constructor(reason: RefusalReason, advice: string) {
    super(advice);
    this.reason = reason;
  }
}

const WINDOW_MS = 10_000;
const LINES_PER_SOURCE = 5;
const SOURCES_PER_REASON = 20;

/** Counts every refusal. Logs each distinct one, up to a quota that a flood cannot take from other reasons. */
export class Refusals {
  readonly counts = new Map<RefusalReason, number>(REFUSAL_REASONS.map((reason) => [reason, 0]));
  readonly #log: Log;
  /** What was logged in this window, by reason and then by source. */
  readonly #logged = new Map<RefusalReason, Map<string, Set<string>>>();
  #windowEnd = 0;

  constructor(log: Log) {
    this.#log = log;
  }

  add(reason: RefusalReason, peer: Peer, advice: string): void {
    this.counts.set(reason, (this.counts.get(reason) ?? 0) + 1);
    if (!this.#isNews(reason, hostOf(peer), advice)) return;
    const source = describePeer(peer);
    this.#log.warn({ reason, peer: source }, `refused ${source} (${reason}): ${advice}`);
  }

  #isNews(reason: RefusalReason, host: string, advice: string): boolean {
    const now = performance.now();
    if (now >= this.#windowEnd) {
      this.#logged.clear();
      this.#windowEnd = now + WINDOW_MS;
    }
    const sources = this.#logged.get(reason) ?? new Map<string, Set<string>>();
    if (!sources.has(host) && sources.size >= SOURCES_PER_REASON) return false;
    const lines = sources.get(host) ?? new Set<string>();
    if (lines.has(advice) || lines.size >= LINES_PER_SOURCE) return false;
    this.#logged.set(reason, sources.set(host, lines.add(advice)));
    return true;
  }
}
