// The Map-Server's half: takes Map-Registers (RFC 9301 section 8.2).

import {
  Action,
  type EidPrefix,
  encodeRecord,
  encodeSigned,
  type MappingRecord,
  type MapRegister,
  type Received,
} from '@underpass/codecs/lisp-control';
import { prefixOf, sameAddress } from '@underpass/codecs/wire';
import { nowSeconds } from '../clock.ts';
import type { Peer } from '../peer.ts';
import { Refusal } from '../refusals.ts';
import { describeEid, type SiteDirectory } from '../sites.ts';
import type { Bucket } from '../store/bucket.ts';
import { KeyLocks } from '../store/key-locks.ts';
import { registrationKey, toHex } from '../store/keys.ts';
import { authenticate } from './authenticate.ts';
import { encodeRegistration, FINGERPRINT_LENGTH, NEVER, type Registration } from './format.ts';
import { ReplayGuard } from './replay-guard.ts';
import type { RegistrationTable } from './table.ts';

export interface RegistrarParts {
  readonly sites: SiteDirectory;
  readonly table: RegistrationTable;
  readonly bucket: Bucket;
  /** Called when what is served for a prefix may have changed. */
  readonly onChange: (prefix: EidPrefix) => void;
}

interface Write {
  readonly key: string;
  readonly registration: Registration;
  readonly changesRecord: boolean;
}

const MOST_REGISTRATIONS = 2_000_000;
const MOST_TABLE_BYTES = 512 * 1024 * 1024;
export const MOST_RECORD_BYTES = 4096;
const MOST_PENDING_RECORDS = 32_768;

const UNLIMITED_TTL = 0xffffffff;
const STORED_FINGERPRINTS = 8;
/** Added to a new deadline, so that a retransmission or a refresh just on time finds it still good. */
const SLACK_SECONDS = 2;

export class Registrar {
  readonly counters = { changed: 0, renewed: 0, unchanged: 0 };
  readonly #parts: RegistrarParts;
  readonly #locks = new KeyLocks();
  readonly #guard = new ReplayGuard();
  #pendingRecords = 0;

  constructor(parts: RegistrarParts) {
    this.#parts = parts;
  }

  /** Resolves, once every record is stored, to the Map-Notify if one is wanted. Rejects with a Refusal. */
  async register(
    bytes: Uint8Array,
    message: Received<MapRegister>,
    source: Peer,
  ): Promise<Uint8Array | undefined> {
    const { sites } = this.#parts;
    const { site, key } = authenticate(bytes, message, sites);
    const offers = new Map<string, Registration>();
    for (const record of message.records) {
      const offer = this.#offerOf(canonical(record), message, source);
      offers.set(registrationKey(offer.record.eid), offer);
    }
    if (this.#pendingRecords + offers.size > MOST_PENDING_RECORDS) {
      throw new Refusal(
        'busy',
        `${MOST_PENDING_RECORDS} records are waiting for the store; the router should retry`,
      );
    }

    const fingerprint = toHex(message.authentication.data.subarray(0, FINGERPRINT_LENGTH));
    this.#pendingRecords += offers.size;
    try {
      await this.#locks.run([...offers.keys()], () => this.#store(site.name, fingerprint, offers));
    } finally {
      this.#pendingRecords -= offers.size;
    }
    sites.noteRegistrant(site, source, key);
    const { nonce, records } = message;
    // RFC 9301 gives a Map-Notify no trailer. A router that signs its own is older, and expects it back.
    const identity = key.skipsTrailer ? undefined : message.identity;
    return message.wantNotify
      ? encodeSigned({ type: 'map-notify', nonce, records, identity }, key)
      : undefined;
  }

  #offerOf(record: MappingRecord, message: Received<MapRegister>, source: Peer): Registration {
    const { sites } = this.#parts;
    const { proxyReply = false, nonce, identity } = message;
    const lifetime = this.#lifetime(record.ttlMinutes, message.useTtlForTimeout);
    const expiresAt = Math.min(NEVER, Math.ceil(nowSeconds()) + lifetime);
    const claim = sites.claims.covering(record.eid);
    const signer = claim && sites.signer(claim.site, message.authentication.keyId);
    const wasListed = claim?.prefix.length === record.eid.length;
    const xtrId = identity?.xtrId;
    return { record, proxyReply, source, expiresAt, nonce, xtrId, fingerprints: [], signer, wasListed };
  }

  #lifetime(ttlMinutes: number, useTtl: boolean | undefined): number {
    const timeoutSeconds = this.#parts.sites.settings.registrationTimeout;
    if (ttlMinutes === UNLIMITED_TTL) return Number.POSITIVE_INFINITY;
    if (ttlMinutes === 0) return timeoutSeconds;
    return useTtl ? ttlMinutes * 60 : Math.min(ttlMinutes * 60, timeoutSeconds);
  }

  /** Every record is judged before any is written, so a refused message changes nothing. */
  async #store(site: string, fingerprint: string, offers: Map<string, Registration>): Promise<void> {
    const { bucket, onChange } = this.#parts;
    bucket.requireWritable();
    const writes = [...offers].flatMap(([key, offer]) => this.#plan(site, fingerprint, key, offer) ?? []);
    const changed = writes.filter((write) => write.changesRecord);
    try {
      await bucket.put(
        writes.map(({ key, registration }) => ({ key, value: encodeRegistration(registration) })),
      );
    } finally {
      // A failed write may have landed even so, and the retry would then change nothing.
      for (const { registration } of changed) onChange(registration.record.eid);
    }
    this.counters.changed += changed.length;
    this.counters.renewed += writes.length - changed.length;
    this.counters.unchanged += offers.size - writes.length;
    this.#guard.remember(site, fingerprint);
  }

  #plan(site: string, fingerprint: string, key: string, offer: Registration): Write | undefined {
    const { table, sites } = this.#parts;
    const { eid } = offer.record;
    const current = table.stored(eid);
    const record = encodeRecord(offer.record);
    const changesRecord = !current || Buffer.compare(record, encodeRecord(current.record)) !== 0;
    const changes = !current || changesRecord || !sameDelivery(offer, current);
    if (!changes && current.expiresAt >= offer.expiresAt && current.signer === offer.signer) return undefined;

    if (changesRecord) this.#requireRoom(eid, record.length, current === undefined);
    if (changes && current && this.#guard.isReplay(site, fingerprint, offer, current)) {
      const advice = 'a router must use a new nonce for each change';
      throw new Refusal(
        'replay',
        `an old Map-Register would undo a later one for ${describeEid(eid)}; ${advice}`,
      );
    }
    // A renewal is written for longer than it must be, so that the next few refreshes need no write.
    const slack = changes
      ? SLACK_SECONDS
      : Math.min(sites.settings.registrationTimeout, offer.record.ttlMinutes * 60);
    const expiresAt = Math.min(NEVER, offer.expiresAt + slack);
    const fingerprints = [...new Set([fingerprint, ...(current?.fingerprints ?? [])])].slice(
      0,
      STORED_FINGERPRINTS,
    );
    const wasListed = offer.wasListed || (!changes && current.wasListed);
    return { key, registration: { ...offer, expiresAt, fingerprints, wasListed }, changesRecord };
  }

  #requireRoom(eid: EidPrefix, recordBytes: number, isNew: boolean): void {
    const { table } = this.#parts;
    if (recordBytes > MOST_RECORD_BYTES) {
      throw new Refusal(
        'record-too-large',
        `the record for ${describeEid(eid)} has ${recordBytes} bytes; the limit is ${MOST_RECORD_BYTES}`,
      );
    }
    if (isNew && (table.size >= MOST_REGISTRATIONS || table.bytes >= MOST_TABLE_BYTES)) {
      throw new Refusal(
        'table-full',
        `${table.size} prefixes in ${table.bytes} bytes is the limit; register wider prefixes`,
      );
    }
  }
}

/** As a proxy reply gives it, and without the parts in which a site's routers differ. */
function canonical(record: MappingRecord): MappingRecord {
  const { instance, address, length } = record.eid;
  const eid = { instance, ...prefixOf(address, length) };
  if (record.ttlMinutes === 0) return { eid, ttlMinutes: 0, locators: [] };
  const locators = record.locators.map((locator) => ({ ...locator, local: false, probed: false }));
  const action = locators.length > 0 ? Action.none : record.action;
  return { ...record, eid, action, authoritative: false, locators };
}

/** Whether Map-Requests would be treated alike. The source matters only if they are forwarded. */
function sameDelivery(a: Registration, b: Registration): boolean {
  if (a.proxyReply || b.proxyReply) return a.proxyReply === b.proxyReply;
  return (
    a.source.via === b.source.via &&
    a.source.port === b.source.port &&
    sameAddress(a.source.address, b.source.address)
  );
}
