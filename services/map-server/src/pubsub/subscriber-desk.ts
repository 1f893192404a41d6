// Takes subscriptions, and ends them (RFC 9437 section 5).

import {
  type EidPrefix,
  encodeSigned,
  type MappingRecord,
  type MapRequest,
  type XtrIdentity,
} from '@underpass/codecs/lisp-control';
import { prefixContains, prefixOf, sameAddress } from '@underpass/codecs/wire';
import { translate } from '@underpass/mapping';
import type { Site } from '@underpass/topology';
import { nowSeconds } from '../clock.ts';
import { isLoopback, type Peer } from '../peer.ts';
import { Refusal } from '../refusals.ts';
import { decodeRegistration } from '../registration/format.ts';
import { precedes } from '../registration/replay-guard.ts';
import { UNKNOWN_TTL_MINUTES } from '../resolution/answers.ts';
import { dialectOf, requesterOf } from '../resolution/requester.ts';
import { joinAnswers, type Question } from '../resolution/resolver.ts';
import { describeEid } from '../sites.ts';
import { subscriptionKey } from '../store/keys.ts';
import { encodeSubscription, type Subscription } from './format.ts';
import type { PubSubParts } from './parts.ts';
import type { Publisher } from './publisher.ts';

export const MOST_SUBSCRIPTIONS = 100_000;
const MOST_PENDING = 4096;
const LIFETIME_SECONDS = 24 * 60 * 60;

export function wantsSubscription(request: MapRequest): boolean {
  return request.records.some((record) => record.subscribe);
}

export class SubscriberDesk {
  readonly #parts: PubSubParts;
  readonly #publisher: Publisher;
  #pending = 0;

  constructor(parts: PubSubParts, publisher: Publisher) {
    this.#parts = parts;
    this.#publisher = publisher;
  }

  /** Confirms with a Map-Notify once the change is stored. Rejects with a Refusal. */
  async serve(question: Question): Promise<void> {
    const { request, source } = question;
    const { answers, sites, send } = this.#parts;
    const { nonce, identity } = request;
    if (!identity) throw new Refusal('subscription-denied', 'a subscription needs an xTR-ID');
    const site = this.#authorise(request, source);
    const eids = request.records.filter((record) => record.subscribe).map((record) => record.eid);
    if (this.#pending + eids.length > MOST_PENDING) {
      throw new Refusal('busy', `${MOST_PENDING} subscriptions are waiting for the store`);
    }

    const ending = request.itrRlocs.length === 0;
    this.#pending += eids.length;
    const [key] = await Promise.all(
      eids.map((eid) =>
        ending ? this.#end(eid, site, identity, nonce) : this.#begin(eid, site, identity, question),
      ),
    ).finally(() => {
      this.#pending -= eids.length;
    });
    // Looked up only now: a change before the subscription was stored is not published to it.
    const dialect = dialectOf(request, source, sites);
    const records = (): MappingRecord[] =>
      joinAnswers(
        request.records.map(({ eid }) =>
          answers.to(eid).records.map((record) => translate(record, dialect, eid)),
        ),
      );
    if (key !== undefined) this.#publisher.confirm(key, nonce, records);
    else
      send(source, encodeSigned({ type: 'map-notify', nonce, records: records() }, sites.signingKey(site)));
  }

  /** A Map-Request is not signed, so over UDP it must at least come from where the site is known to be. */
  #authorise(request: MapRequest, source: Peer): Site {
    const { sites, table } = this.#parts;
    const atSource = sites.withRloc(source.address, request.records[0]?.eid.instance);
    const site = requesterOf(request, sites) ?? atSource;
    if (!site) {
      throw new Refusal(
        'subscription-denied',
        'neither its source EID nor an ITR-RLOC belongs to a site, so no key can sign for it',
      );
    }
    if (source.via === 'fabric' || isLoopback(source.address) || atSource === site) return site;
    const eid = request.sourceEid;
    const slot = eid && table.served.lookup(eid.instance, eid.address, 0, eid.address.length);
    const registrant = slot === undefined ? undefined : decodeRegistration(table.valueAt(slot)).source;
    if (registrant && sameAddress(registrant.address, source.address)) return site;
    throw new Refusal(
      'subscription-denied',
      `site "${site.name}" has not registered from this address, and does not list it in rlocs`,
    );
  }

  async #begin(eid: EidPrefix, site: Site, identity: XtrIdentity, question: Question): Promise<string> {
    const { answers, bucket, sites, subscriptions } = this.#parts;
    const { request, source } = question;
    const prefix = {
      ...eid,
      ...prefixOf(eid.address, Math.min(eid.length, answers.to(eid).records[0].eid.length)),
    };
    const key = subscriptionKey(prefix, site.name, identity.xtrId);
    const held = subscriptions.get(key);
    if (subscriptions.size >= MOST_SUBSCRIPTIONS && !held) {
      throw new Refusal('table-full', `there are ${MOST_SUBSCRIPTIONS} subscriptions already`);
    }
    if (held) requireNewer(request.nonce, held);
    const lifetime = sites.ownerOf(eid) ? LIFETIME_SECONDS : UNKNOWN_TTL_MINUTES * 60;
    const subscription = {
      prefix,
      site: site.name,
      identity,
      subscriber: question.replyTo,
      dialect: dialectOf(request, source, sites),
      nonce: request.nonce,
      expiresAt: Math.ceil(nowSeconds()) + lifetime,
    };
    await bucket.put([{ key, value: encodeSubscription(subscription) }]);
    return key;
  }

  async #end(eid: EidPrefix, site: Site, { xtrId }: XtrIdentity, nonce: bigint): Promise<undefined> {
    const { bucket, subscriptions } = this.#parts;
    for (const held of subscriptions.overlapping(eid)) {
      const isOwn = held.site === site.name && sameAddress(held.identity.xtrId, xtrId);
      if (!isOwn || !prefixContains(held.prefix, eid)) continue;
      requireNewer(nonce, held);
      if (await bucket.remove(held.key, held.revision)) subscriptions.remove(held.key);
    }
  }
}

function requireNewer(nonce: bigint, held: Subscription): void {
  if (nonce !== held.nonce && !precedes(nonce, held.nonce)) return;
  const subject = `the subscription to ${describeEid(held.prefix)}`;
  throw new Refusal('replay', `${subject} has used this nonce or a higher one; a router must raise it`);
}
