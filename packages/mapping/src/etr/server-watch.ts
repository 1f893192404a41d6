// A map-server tells nobody that it has restarted, so the site keeps asking it for one of its own prefixes.

import type { MapReply } from '@underpass/codecs/lisp-control';
import { isUnderpass } from '../dialect.ts';
import { LONG_AGO } from '../environment.ts';
import type { InstancePrefix } from '../prefix-trie.ts';
import type { Lookups } from './lookups.ts';

/** `found`: its first answer. `back`: the first after a silence. `reset`: it has lost or changed what it held. */
export type ServerNews = 'found' | 'back' | 'reset';

const INTERVAL_MS = 3000;
const RETRY_MS = 1000;
const QUICK_RETRIES = 3;
const MISSES_UNTIL_SILENT = 2;
/** The first Map-Register waits this long to learn what the map-server can read. */
const FIRST_ANSWER_WITHIN_MS = 300;

export class ServerWatch {
  /** By its latest answer. */
  isUnderpass = false;
  readonly #lookups: Lookups;
  readonly #onNews: (news: ServerNews) => void;
  #latest: { readonly run: bigint | undefined; readonly isListed: boolean } | undefined;
  #startedAt: number | undefined;
  #askedAt = LONG_AGO;
  #asked = 0;
  #answered = 0;

  constructor(lookups: Lookups, onNews: (news: ServerNews) => void) {
    this.#lookups = lookups;
    this.#onNews = onNews;
  }

  /** The latest question may still be on its way, so one that is open does not count. */
  get isAnswering(): boolean {
    return this.#latest !== undefined && this.#asked - this.#answered <= MISSES_UNTIL_SILENT;
  }

  /** Whether it is too soon to tell who is there. What follows a silent Underpass may be another make. */
  isUnknown(now: number): boolean {
    if (!this.#latest) return now - (this.#startedAt ?? now) < FIRST_ANSWER_WITHIN_MS;
    return this.isUnderpass && this.#asked - this.#answered >= MISSES_UNTIL_SILENT;
  }

  tick(eid: InstancePrefix, now: number): void {
    const missed = this.#asked - this.#answered;
    const isPressing = this.#asked <= QUICK_RETRIES || (missed > 0 && missed <= QUICK_RETRIES);
    if (now - this.#askedAt < (isPressing ? RETRY_MS : INTERVAL_MS)) return;
    this.#startedAt ??= now;
    this.#askedAt = now;
    const serial = ++this.#asked;
    this.#lookups.ask(eid, (reply) => this.#take(reply, serial));
  }

  #take({ identity, records }: MapReply, serial: number): void {
    if (serial < this.#answered) return;
    const before = this.#latest;
    const wasSilent = serial - this.#answered > 1;
    const run = isUnderpass(identity) ? identity.siteId : undefined;
    const isListed = records.some(({ locators }) => locators.length > 0);
    this.#answered = serial;
    this.#latest = { run, isListed };
    this.isUnderpass = run !== undefined;
    if (before && (before.run !== run || (before.isListed && !isListed))) this.#onNews('reset');
    else if (!before) this.#onNews('found');
    else if (wasSilent) this.#onNews('back');
  }
}
