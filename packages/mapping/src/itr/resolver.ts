// Asks the map-server, and hears its answers and publications (RFC 9301 section 5.3, RFC 9437).

import { createHash } from 'node:crypto';
import { formatPrefix } from '@underpass/codecs';
import {
  encodeEncapsulatedRequest,
  encodeSigned,
  type MapNotify,
  type MappingRecord,
  type MapReply,
  type MapRequest,
  type Received,
  verifySigned,
  type XtrIdentity,
} from '@underpass/codecs/lisp-control';
import { prefixesOverlap } from '@underpass/codecs/wire';
import { capabilitiesOf } from '@underpass/dataplane';
import { type MapServerAccess, randomNonce, trimOldest } from '../environment.ts';
import type { InstancePrefix } from '../prefix-trie.ts';
import { controlSource } from '../site.ts';
import type { ItrContext } from './context.ts';

interface Question {
  readonly eid: InstancePrefix;
  readonly solicited: boolean;
  sentAt: number;
  attempts: number;
}

/** One Map-Request. Once a Map-Notify has answered it, it stands for the subscription. */
interface Exchange {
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

/** Publications count up from the request's nonce. With this bit clear, its high half names them all. */
const CARRY_BIT = 1n << 31n;
const seriesOf = (nonce: bigint): bigint => nonce >> 32n;
const keyOf = (eid: InstancePrefix): string => `${eid.instance} ${formatPrefix(eid)}`;
const overlaps = (a: InstancePrefix, b: InstancePrefix): boolean =>
  a.instance === b.instance && prefixesOverlap(a, b);

function identityOf(name: string): XtrIdentity {
  const digest = createHash('sha256').update(name).digest();
  return { xtrId: digest.subarray(0, 16), siteId: digest.readBigUInt64BE(16) };
}

export class Resolver {
  readonly #context: ItrContext;
  readonly #server: MapServerAccess;
  readonly #learn: Learn;
  readonly #identity: XtrIdentity | undefined;
  readonly #questions = new Map<string, Question>();
  /** By series, as are the subscriptions. */
  readonly #unanswered = new Map<bigint, Exchange>();
  readonly #subscriptions = new Map<bigint, Exchange>();

  constructor(context: ItrContext, server: MapServerAccess, learn: Learn) {
    const { subscribeAs } = context.options;
    this.#context = context;
    this.#server = server;
    this.#learn = learn;
    this.#identity = subscribeAs === undefined ? undefined : identityOf(subscribeAs);
  }

  /** Does nothing if the question is already open, or too many are. */
  ask(eid: InstancePrefix, solicited = false): void {
    if (this.#questions.size >= MOST_QUESTIONS || this.#questions.has(keyOf(eid))) return;
    const question = { eid, solicited, sentAt: 0, attempts: 0 };
    this.#questions.set(keyOf(eid), question);
    this.#transmit(question);
  }

  /** Returns whether a question was given up, which leaves room to ask another. */
  tick(now: number): boolean {
    const open = this.#questions.size;
    for (const [key, question] of this.#questions) {
      if (now - question.sentAt < REQUEST_INTERVAL_MS) continue;
      if (question.attempts < ATTEMPTS) this.#transmit(question);
      else this.#questions.delete(key);
    }
    for (const [series, { sentAt }] of this.#unanswered) {
      if (now - sentAt < ANSWER_WITHIN_MS) break;
      this.#unanswered.delete(series);
    }
    return this.#questions.size < open;
  }

  takeReply({ nonce, records }: MapReply): void {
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
    const key = verifySigned(bytes, notify, this.#server.key);
    if (!key || !(exchange.subscribed ? this.#takeNews(exchange, notify) : this.#confirm(exchange, notify))) {
      this.#context.counters.refusedAnswers++;
      return;
    }
    this.#send(encodeSigned({ type: 'map-notify-ack', nonce, records, identity }, key));
  }

  #confirm(exchange: Exchange, { nonce, records }: MapNotify): boolean {
    const [best] = records;
    if (!best || nonce !== exchange.nonce || !this.#takeAnswer(exchange, records)) return false;
    exchange.subscribed = true;
    if (best.eid.length < exchange.scope.length) exchange.scope = best.eid;
    this.#subscriptions.set(seriesOf(nonce), exchange);
    trimOldest(this.#subscriptions, MOST_SUBSCRIPTIONS);
    return true;
  }

  /** A repeat is acknowledged again and changes nothing. An older one is a replay. */
  #takeNews(subscription: Exchange, { nonce, records }: MapNotify): boolean {
    if (nonce <= subscription.nonce) return nonce === subscription.nonce;
    subscription.nonce = nonce;
    this.#context.counters.publications++;
    const news = records.filter(({ eid }) => overlaps(eid, subscription.scope));
    // A wider record must bring its more-specifics, though they lie outside the subscription.
    this.#learn(records.filter((record) => news.some(({ eid }) => overlaps(eid, record.eid))));
    return true;
  }

  /** Only the best match and what lies inside it are believed. */
  #takeAnswer({ scope, nonce }: Exchange, records: readonly MappingRecord[]): boolean {
    const matches = records.filter(({ eid }) => overlaps(eid, scope));
    if (matches.length === 0) return false;
    this.#unanswered.delete(seriesOf(nonce));
    const believed = records
      .filter((record) => matches.some(({ eid }) => overlaps(eid, record.eid)))
      .sort((a, b) => a.eid.length - b.eid.length);
    // An answer that leaves nothing in the cache keeps its question open, or it would be asked without pause.
    if (this.#learn(believed, scope)) this.#questions.delete(keyOf(scope));
    return true;
  }

  #transmit(question: Question): void {
    const { environment, counters, port } = this.#context;
    const nonce = randomNonce(environment) & ~CARRY_BIT;
    question.sentAt = environment.now();
    question.attempts++;
    counters.requests++;
    const exchange = { sentAt: question.sentAt, scope: question.eid, nonce, subscribed: false };
    this.#unanswered.set(seriesOf(nonce), exchange);
    this.#send(encodeEncapsulatedRequest(this.#request(question, nonce), port));
  }

  #request({ eid, solicited }: Question, nonce: bigint): MapRequest {
    const { site } = this.#context;
    const { planes, rco } = site.settings;
    const bitmap = this.#server.multipleDataPlanes ? capabilitiesOf(planes, rco) : undefined;
    const first = controlSource(site, this.#server.endpoint.address);
    const others = site.rlocs.map(({ address }) => address).filter((address) => address !== first);
    return {
      type: 'map-request',
      nonce,
      smrInvoked: solicited,
      // With no source EID, the ITR-RLOCs name the site. An EID might belong to another site inside it.
      itrRlocs: [first, ...others].map((address) => ({ address, planes: bitmap })),
      records: [{ eid, subscribe: this.#identity !== undefined }],
      identity: this.#identity,
    };
  }

  #send(bytes: Uint8Array): void {
    const { environment, site, port } = this.#context;
    const to = this.#server.endpoint;
    environment.send({ from: { address: controlSource(site, to.address), port }, to, bytes });
  }
}
