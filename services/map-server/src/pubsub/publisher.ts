// Tells subscribers of their subscription or of a change, until they acknowledge it (RFC 9437, 5 and 6).
// The server that stored a change publishes it, whichever server took the subscription.

import { setTimeout as sleep } from 'node:timers/promises';
import {
  Action,
  type EidPrefix,
  encodeSigned,
  type MapNotifyAck,
  type MappingRecord,
  type Received,
  verifySigned,
} from '@underpass/codecs/lisp-control';
import { translate } from '@underpass/mapping';
import { Refusal } from '../refusals.ts';
import { joinAnswers } from '../resolution/resolver.ts';
import { registrationKey } from '../store/keys.ts';
import { encodeSubscription } from './format.ts';
import type { PubSubParts } from './parts.ts';
import type { StoredSubscription } from './table.ts';

/** What one subscriber has yet to acknowledge. */
interface Notice {
  readonly key: string;
  /** By registration key. */
  readonly changed: Map<string, EidPrefix>;
  /** Gives the records, while it is the confirmation that awaits an answer. */
  confirmation: (() => MappingRecord[]) | undefined;
  /** Of the Map-Notify that holds all of `changed`; undefined until one has been stored for it. */
  nonce: bigint | undefined;
  transmissions: number;
  timer: NodeJS.Timeout | undefined;
  numbering: boolean;
}

/** RFC 9301 section 5.7: three retransmissions 3 s apart, and three with a back-off. The last gets 3 s too. */
const WAIT_SECONDS = [3, 3, 3, 6, 12, 24, 3];
const CONFLICT_RETRY_MS = 20;
const STORE_RETRY_MS = 500;
/** Past this, the subscriber is told to drop the whole prefix and ask again. */
const MOST_CHANGES_PER_NOTICE = 4;

export class Publisher {
  readonly counters = { sent: 0, abandoned: 0 };
  readonly #parts: PubSubParts;
  readonly #onError: (error: unknown) => void;
  readonly #notices = new Map<string, Notice>();
  readonly #byNonce = new Map<bigint, Set<Notice>>();

  constructor(parts: PubSubParts, onError: (error: unknown) => void) {
    this.#parts = parts;
    this.#onError = onError;
  }

  publish(prefix: EidPrefix): void {
    for (const subscription of this.#parts.subscriptions.overlapping(prefix)) {
      if (subscription.prefix.length <= prefix.length) this.#add(subscription, prefix);
      else if (!this.#isShadowed(subscription.prefix, prefix)) this.#add(subscription, subscription.prefix);
    }
  }

  /** Answers the request that made or renewed a subscription. What was owed to it before is in the answer. */
  confirm(key: string, nonce: bigint, confirmation: () => MappingRecord[]): void {
    const former = this.#notices.get(key);
    // A change has been numbered since the subscription was stored, so the answer must not cancel it.
    const isOvertaken = former?.numbering || this.#parts.subscriptions.get(key)?.nonce !== nonce;
    if (isOvertaken) {
      this.#send(key, nonce, confirmation());
      return;
    }
    if (former) this.#forget(former);
    const notice = this.#noticeFor(key);
    notice.confirmation = confirmation;
    this.#await(notice, nonce);
  }

  /** Returns false if this server awaits no such acknowledgement. Throws a Refusal if it is not authentic. */
  acknowledge(bytes: Uint8Array, ack: Received<MapNotifyAck>): boolean {
    const notices = this.#byNonce.get(ack.nonce);
    if (notices === undefined) return false;
    for (const notice of notices) {
      const site = this.#parts.sites.named(this.#parts.subscriptions.get(notice.key)?.site ?? '');
      const secret = site && this.#parts.sites.secret(site, ack.authentication.keyId);
      if (!secret || !verifySigned(bytes, ack, secret)) continue;
      this.#forget(notice);
      return true;
    }
    throw new Refusal(
      'bad-authentication',
      "the Map-Notify-Ack is not signed with the key of the subscriber's site",
    );
  }

  close(): void {
    for (const notice of this.#notices.values()) this.#forget(notice);
  }

  /** Whether a registration inside `outer` answers for all of `inner`. */
  #isShadowed(inner: EidPrefix, outer: EidPrefix): boolean {
    const { table } = this.#parts;
    const slot = table.served.covering(inner);
    return slot !== undefined && table.recordAt(slot).eid.length > outer.length;
  }

  #noticeFor(key: string): Notice {
    const notice = this.#notices.get(key) ?? {
      key,
      changed: new Map(),
      confirmation: undefined,
      nonce: undefined,
      transmissions: 0,
      timer: undefined,
      numbering: false,
    };
    this.#notices.set(key, notice);
    return notice;
  }

  /** A newer nonce makes the subscriber ignore older ones, so each Map-Notify repeats what is unacknowledged. */
  #add({ key }: StoredSubscription, prefix: EidPrefix): void {
    const notice = this.#noticeFor(key);
    if (notice.confirmation) notice.transmissions = 0;
    notice.confirmation = undefined;
    if (notice.changed.size <= MOST_CHANGES_PER_NOTICE) notice.changed.set(registrationKey(prefix), prefix);
    this.#stopWaiting(notice);
    if (!notice.numbering) this.#number(notice).catch(this.#onError);
  }

  /** Stores the next nonce before using it, so that no other server or later run uses it again. */
  async #number(notice: Notice): Promise<void> {
    const { subscriptions, bucket } = this.#parts;
    notice.numbering = true;
    while (this.#notices.get(notice.key) === notice) {
      const subscription = subscriptions.get(notice.key);
      if (subscription === undefined) return this.#forget(notice);
      const nonce = BigInt.asUintN(64, subscription.nonce + 1n);
      const value = encodeSubscription({ ...subscription, nonce });
      const stored = await bucket
        .replace({ key: notice.key, value }, subscription.revision)
        .catch(() => undefined);
      if (stored && this.#notices.get(notice.key) === notice) {
        notice.numbering = false;
        return this.#await(notice, nonce);
      }
      await sleep(stored === false ? CONFLICT_RETRY_MS : STORE_RETRY_MS, undefined, { ref: false });
    }
  }

  #await(notice: Notice, nonce: bigint): void {
    notice.nonce = nonce;
    this.#byNonce.set(nonce, (this.#byNonce.get(nonce) ?? new Set<Notice>()).add(notice));
    this.#transmit(notice, nonce);
  }

  #transmit(notice: Notice, nonce: bigint): void {
    const { subscriptions, sites, bucket } = this.#parts;
    const { key, confirmation } = notice;
    const subscription = subscriptions.get(key);
    const isOvertaken = subscription?.nonce !== nonce;
    if (!subscription || !sites.named(subscription.site) || (isOvertaken && confirmation)) {
      this.#forget(notice);
    } else if (isOvertaken) {
      // It has subscribed anew, or another server has published to it.
      this.#stopWaiting(notice);
      this.#number(notice).catch(this.#onError);
    } else if (notice.transmissions >= WAIT_SECONDS.length && bucket.problem === undefined) {
      this.#forget(notice);
      this.counters.abandoned++;
      // If only its acknowledgements were lost, this tells it to subscribe again.
      this.#send(key, nonce, [
        { ...withdrawal(subscription.prefix), action: Action.dropAuthenticationFailure },
      ]);
      bucket.remove(key, subscription.revision).catch(this.#onError);
    } else {
      const waitSeconds = WAIT_SECONDS[Math.min(notice.transmissions++, WAIT_SECONDS.length - 1)] ?? 0;
      notice.timer = setTimeout(() => this.#transmit(notice, nonce), waitSeconds * 1000);
      if (!confirmation) this.counters.sent++;
      this.#send(key, nonce, confirmation?.() ?? this.#records(notice, subscription));
    }
  }

  #send(key: string, nonce: bigint, records: readonly MappingRecord[]): void {
    const { subscriptions, sites, send } = this.#parts;
    const subscription = subscriptions.get(key);
    const site = subscription && sites.named(subscription.site);
    if (site)
      send(
        subscription.subscriber,
        encodeSigned({ type: 'map-notify', nonce, records }, sites.signingKey(site)),
      );
  }

  #records({ changed }: Notice, { prefix, dialect }: StoredSubscription): MappingRecord[] {
    const overflowed = changed.size > MOST_CHANGES_PER_NOTICE;
    const news = overflowed ? [[withdrawal(prefix)]] : Array.from(changed.values(), (eid) => this.#news(eid));
    return joinAnswers(news).map((record) => translate(record, dialect, prefix));
  }

  /** The mapping of all of `eid`. Where there is no one such mapping, the subscriber must drop what it has. */
  #news(eid: EidPrefix): readonly MappingRecord[] {
    const { stored, records } = this.#parts.answers.to(eid);
    if (!stored || records[0].eid.length > eid.length) return [withdrawal(eid)];
    return records[0].eid.length === eid.length ? records : [withdrawal(eid), ...records];
  }

  #stopWaiting(notice: Notice): void {
    clearTimeout(notice.timer);
    if (notice.nonce === undefined) return;
    const notices = this.#byNonce.get(notice.nonce);
    if (notices?.delete(notice) && notices.size === 0) this.#byNonce.delete(notice.nonce);
    notice.nonce = undefined;
  }

  #forget(notice: Notice): void {
    this.#stopWaiting(notice);
    this.#notices.delete(notice.key);
  }
}

function withdrawal(eid: EidPrefix): MappingRecord {
  return { eid, ttlMinutes: 0, locators: [] };
}
