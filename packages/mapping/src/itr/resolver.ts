// Asks the map-server, and hears its answers and publications (RFC 9301 section 5.3, RFC 9437). With several
// map-servers, it asks the one that answered last, and goes on to the next when that is silent or lacks the site.

import { formatPrefix } from '@underpass/codecs';
import {
  Action,
  encodeSigned,
  type MapNotify,
  type MappingRecord,
  type MapReply,
  type Received,
  verifySigned,
  type XtrIdentity,
} from '@underpass/codecs/lisp-control';
import { prefixesOverlap } from '@underpass/codecs/wire';
import { capabilitiesOf } from '@underpass/dataplane';
import { underpassIdentity, visiblePlanes } from '../dialect.ts';
import { LONG_AGO, trimOldest } from '../environment.ts';
import { isLookupNonce } from '../etr/lookups.ts';
import { askServer, type MapServerAccess, sendToServer } from '../map-server-access.ts';
import type { InstancePrefix } from '../prefix-trie.ts';
import type { ItrContext } from './context.ts';
import { expectsRegistration } from './map-cache.ts';
import { RequestNonces, seriesOf } from './request-nonces.ts';

interface Question {
  readonly eid: InstancePrefix;
  readonly solicited: boolean;
  readonly askedAt: number;
  sentAt: number;
  attempts: number;
  /** The index of the map-server that was last asked. */
  server: number;
}

/** One Map-Request. Once a Map-Notify has answered it, it stands for the subscription. */
interface Exchange {
  readonly server: MapServerAccess;
  readonly sentAt: number;
  /** What was asked, and then what was subscribed to. */
  scope: InstancePrefix;
  nonce: bigint;
  subscribed: boolean;
}

/** `asked` is undefined for a publication. Returns whether `asked` now has an entry. */
export type Learn = (records: readonly MappingRecord[], asked?: InstancePrefix) => boolean;

const MOST_QUESTIONS = 256;
const MOST_SUBSCRIPTIONS = 100_000;
/** RFC 9301 section 5.3 allows one request a second for each prefix. */
export const REQUEST_INTERVAL_MS = 1000;
const ATTEMPTS = 3;
const ANSWER_WITHIN_MS = 10_000;
/** The same section asks for a pause after so many go unanswered. */
const Pause = { afterRequests: 10, ms: 30_000, mostPrefixes: 4096 } as const;

const keyOf = (eid: InstancePrefix): string => `${eid.instance} ${formatPrefix(eid)}`;
const overlaps = (a: InstancePrefix, b: InstancePrefix): boolean =>
  a.instance === b.instance && prefixesOverlap(a, b);

/** How a map-server says that it has given up on a subscriber (RFC 9437 section 5). */
function isFarewell([record]: readonly MappingRecord[]): boolean {
  return record?.action === Action.dropAuthenticationFailure && record.locators.length === 0;
}

export class Resolver {
  /** Every map-server has let a question go unanswered, and none has answered since. */
  isSilent = false;
  readonly #context: ItrContext;
  readonly #servers: readonly [MapServerAccess, ...MapServerAccess[]];
  #lastToAnswer = 0;
  #answeredAt = LONG_AGO;
  readonly #learn: Learn;
  readonly #identity: XtrIdentity | undefined;
  readonly #nonces: RequestNonces;
  readonly #questions = new Map<string, Question>();
  /** By series, as are the subscriptions. */
  readonly #unanswered = new Map<bigint, Exchange>();
  readonly #subscriptions = new Map<bigint, Exchange>();
  /** The series of the latest subscription to each prefix. */
  readonly #latest = new Map<string, bigint>();
  /** The requests for each prefix since its last answer. */
  readonly #inVain = new Map<string, { readonly count: number; readonly lastAt: number }>();

  constructor(context: ItrContext, servers: readonly [MapServerAccess, ...MapServerAccess[]], learn: Learn) {
    const { subscribeAs } = context.options;
    this.#context = context;
    this.#servers = servers;
    this.#learn = learn;
    this.#identity = subscribeAs === undefined ? undefined : underpassIdentity(subscribeAs);
    this.#nonces = new RequestNonces(context.environment, servers[0], subscribeAs);
  }

  /** Does nothing if the question is already open or paused, or too many are open. */
  ask(eid: InstancePrefix, solicited = false): void {
    if (this.#questions.size >= MOST_QUESTIONS || this.#questions.has(keyOf(eid))) return;
    if (!solicited && this.#isPaused(eid)) return;
    const question = {
      eid,
      solicited,
      sentAt: 0,
      attempts: 0,
      server: this.#lastToAnswer,
      askedAt: this.#context.environment.now(),
    };
    this.#questions.set(keyOf(eid), question);
    this.#transmit(question);
  }

  /** Ends every pause. */
  resume(): void {
    this.#inVain.clear();
  }

  /** Returns whether held packets may now get on: a question was given up, or the map-servers have gone silent. */
  tick(now: number): boolean {
    const [open, wasSilent] = [this.#questions.size, this.isSilent];
    const { length } = this.#servers;
    for (const [key, question] of this.#questions) {
      if (now - question.sentAt < REQUEST_INTERVAL_MS) continue;
      this.isSilent ||= question.attempts >= length && this.#answeredAt < question.askedAt;
      const mayRetry = question.attempts < Math.max(ATTEMPTS, length + 1) && !this.#isPaused(question.eid);
      if (mayRetry) this.#askNext(question);
      else this.#questions.delete(key);
    }
    for (const [series, { sentAt }] of this.#unanswered) {
      if (now - sentAt < ANSWER_WITHIN_MS) break;
      this.#unanswered.delete(series);
    }
    return this.#questions.size < open || this.isSilent !== wasSilent;
  }

  takeReply({ nonce, records }: MapReply): void {
    if (isLookupNonce(nonce)) return;
    const exchange = this.#unanswered.get(seriesOf(nonce));
    if (exchange?.nonce === nonce && this.#takeAnswer(exchange, records)) return;
    this.#context.counters.refusedAnswers++;
  }

  takeNotify(bytes: Uint8Array, notify: Received<MapNotify>): void {
    const { nonce, records, identity } = notify;
    const series = seriesOf(nonce);
    const exchange = this.#subscriptions.get(series) ?? this.#unanswered.get(series);
    // The ETR's confirmations may come to the same port.
    if (!exchange) return;
    const key = verifySigned(bytes, notify, exchange.server.key);
    if (!key || !(exchange.subscribed ? this.#takeNews(exchange, notify) : this.#confirm(exchange, notify))) {
      this.#context.counters.refusedAnswers++;
      return;
    }
    sendToServer(
      this.#context,
      exchange.server,
      encodeSigned({ type: 'map-notify-ack', nonce, records, identity }, key),
    );
  }

  #confirm(exchange: Exchange, { nonce, records }: MapNotify): boolean {
    const [best] = records;
    if (!best || nonce !== exchange.nonce || !this.#takeAnswer(exchange, records)) return false;
    exchange.subscribed = true;
    if (best.eid.length < exchange.scope.length) exchange.scope = best.eid;
    const key = keyOf(exchange.scope);
    // A renewal replaces the subscription, so late news under the former nonce can only be stale.
    const former = this.#subscriptions.get(this.#latest.get(key) ?? -1n);
    if (former && former.sentAt > exchange.sentAt) return true;
    if (former) this.#subscriptions.delete(seriesOf(former.nonce));
    this.#subscriptions.set(seriesOf(nonce), exchange);
    this.#latest.set(key, seriesOf(nonce));
    trimOldest(this.#subscriptions, MOST_SUBSCRIPTIONS);
    trimOldest(this.#latest, MOST_SUBSCRIPTIONS);
    return true;
  }

  /** A repeat is acknowledged again and changes nothing. An older one is a replay. */
  #takeNews(subscription: Exchange, { nonce, records }: MapNotify): boolean {
    if (nonce >= subscription.nonce && isFarewell(records)) {
      this.#subscriptions.delete(seriesOf(nonce));
      this.ask(subscription.scope);
      return true;
    }
    if (nonce <= subscription.nonce) return nonce === subscription.nonce;
    subscription.nonce = nonce;
    this.#context.counters.publications++;
    const news = records.filter(({ eid }) => overlaps(eid, subscription.scope));
    // A wider record must bring its more-specifics, though they lie outside the subscription.
    this.#learn(records.filter((record) => news.some(({ eid }) => overlaps(eid, record.eid))));
    return true;
  }

  /** Only the best match and what lies inside it are believed. */
  #takeAnswer({ scope, nonce, server }: Exchange, records: readonly MappingRecord[]): boolean {
    const matches = records.filter(({ eid }) => overlaps(eid, scope));
    if (matches.length === 0) return false;
    this.#unanswered.delete(seriesOf(nonce));
    this.#inVain.delete(keyOf(scope));
    if (this.isSilent) this.resume();
    this.isSilent = false;
    this.#answeredAt = this.#context.environment.now();
    // A map-server that has just restarted, or that the site cannot reach, lacks what another one has.
    const question = this.#questions.get(keyOf(scope));
    if (question && matches.every(expectsRegistration) && question.attempts < this.#servers.length) {
      this.#askNext(question);
      return true;
    }
    this.#lastToAnswer = this.#servers.indexOf(server);
    const believed = records
      .filter((record) => matches.some(({ eid }) => overlaps(eid, record.eid)))
      .sort((a, b) => a.eid.length - b.eid.length);
    // An answer that leaves nothing in the cache keeps its question open, or it would be asked without pause.
    if (this.#learn(believed, scope)) this.#questions.delete(keyOf(scope));
    return true;
  }

  #isPaused(eid: InstancePrefix): boolean {
    const { count = 0, lastAt = 0 } = this.#inVain.get(keyOf(eid)) ?? {};
    return count === Pause.afterRequests && this.#context.environment.now() - lastAt < Pause.ms;
  }

  #askNext(question: Question): void {
    question.server = (question.server + 1) % this.#servers.length;
    this.#transmit(question);
  }

  #transmit(question: Question): void {
    const server = this.#servers[question.server] ?? this.#servers[0];
    const { environment, counters, site } = this.#context;
    const { eid, solicited } = question;
    const now = environment.now();
    const nonce = this.#nonces.next();
    question.sentAt = now;
    question.attempts++;
    counters.requests++;
    this.#unanswered.set(seriesOf(nonce), { server, sentAt: now, scope: eid, nonce, subscribed: false });
    if (!server.onBroker) {
      const count = ((this.#inVain.get(keyOf(eid))?.count ?? 0) % Pause.afterRequests) + 1;
      this.#inVain.set(keyOf(eid), { count, lastAt: now });
      trimOldest(this.#inVain, Pause.mostPrefixes);
    }
    const identity = this.#identity;
    const request = {
      nonce,
      smrInvoked: solicited,
      records: [{ eid, subscribe: identity !== undefined }],
      identity,
    };
    const planes = capabilitiesOf(site.settings.planes, false);
    askServer(
      this.#context,
      server,
      request,
      server.multipleDataPlanes ? visiblePlanes('data-planes', planes) : undefined,
    );
  }
}
