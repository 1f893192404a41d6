// The Map-Resolver's half: answers a Map-Request, or passes it to the ETR (RFC 9301 section 8.3).

import { randomUUID } from 'node:crypto';
import {
  type Ecm,
  encodeControl,
  encodeEncapsulatedRequest,
  LISP_CONTROL_PORT,
  type MappingRecord,
  type MapRequest,
} from '@underpass/codecs/lisp-control';
import {
  type Dialect,
  dialectShownBy,
  isUnderpass,
  translate,
  underpassIdentity,
  visiblePlanes,
} from '@underpass/mapping';
import { type Peer, reach, type Send } from '../peer.ts';
import { decodeRegistration, wantsProxyReply } from '../registration/format.ts';
import type { SiteDirectory } from '../sites.ts';
import type { Answers } from './answers.ts';
import { dialectOf } from './requester.ts';

/** A Map-Request as it arrived. */
export interface Question {
  readonly request: MapRequest;
  /** Undefined if it came bare. */
  readonly ecm: Ecm | undefined;
  readonly bytes: Uint8Array;
  readonly source: Peer;
  readonly replyTo: Peer;
}

export interface ResolverParts {
  readonly sites: SiteDirectory;
  readonly answers: Answers;
  readonly send: Send;
  readonly isSelf: (peer: Peer) => boolean;
}

const MOST_RECORDS = 255;
/** Keeps a reply to many questions within one datagram. */
const MOST_LOCATORS = 1024;

/** The answers to as many of a request's records as one message holds. */
export function joinAnswers(answers: Iterable<readonly MappingRecord[]>): MappingRecord[] {
  const joined: MappingRecord[] = [];
  let locators = 0;
  for (const records of answers) {
    for (const record of records) locators += record.locators.length;
    if (joined.length + records.length > MOST_RECORDS || locators > MOST_LOCATORS) break;
    joined.push(...records);
  }
  return joined;
}

export class Resolver {
  readonly counters = { positive: 0, negative: 0, forwarded: 0 };
  readonly #parts: ResolverParts;
  #identity = underpassIdentity(randomUUID());

  constructor(parts: ResolverParts) {
    this.#parts = parts;
  }

  /** Underpass's routers take a new identity for a restart: they register again, and renew what they hold. */
  renewIdentity(): void {
    this.#identity = underpassIdentity(randomUUID());
  }

  resolve(question: Question): void {
    const { request, source } = question;
    const { answers, sites, send } = this.#parts;
    const dialect = dialectOf(request, source, sites);
    const found: MappingRecord[][] = [];
    for (const { eid } of request.records) {
      const { stored, records } = answers.to(eid);
      if (stored && request.records.length === 1 && this.#forward(question, stored)) return;
      this.counters[stored ? 'positive' : 'negative']++;
      found.push(records.map((record) => translate(record, dialect, eid)));
    }
    const identity = isUnderpass(request.identity) ? this.#identity : undefined;
    send(
      question.replyTo,
      encodeControl({ type: 'map-reply', nonce: request.nonce, records: joinAnswers(found), identity }),
    );
  }

  /** Returns false where the server should answer for the ETR. */
  #forward(question: Question, stored: Uint8Array): boolean {
    if (wantsProxyReply(stored)) return false;
    const { source, record } = decodeRegistration(stored);
    // An ETR cannot answer an ITR on the other transport.
    if (source.via !== question.source.via) return false;
    const etr = [reach(source, record.locators, LISP_CONTROL_PORT), source].find(
      (peer) => !this.#parts.isSelf(peer),
    );
    if (etr === undefined) return false;

    this.counters.forwarded++;
    this.#parts.send(
      etr,
      forwarded(question, source.via === 'fabric' ? 'underpass' : dialectShownBy(record.locators)),
    );
    return true;
  }
}

/** The ECM as it came, unless the ETR could not read its ITR-RLOCs. */
function forwarded({ request, ecm, bytes, source }: Question, dialect: Dialect): Uint8Array {
  if (ecm && request.itrRlocs.every(({ planes }) => visiblePlanes(dialect, planes) === planes)) return bytes;
  const itrRlocs = request.itrRlocs.map(({ address, planes }) => ({
    address,
    planes: visiblePlanes(dialect, planes),
  }));
  return encodeEncapsulatedRequest({ ...request, itrRlocs }, ecm?.sourcePort ?? source.port);
}
