// Map-Register, repeated until a Map-Notify confirms it (RFC 9301 sections 5.6 and 8.2).

import {
  encodeRecord,
  encodeSigned,
  type MapNotify,
  type MappingRecord,
  type Received,
  verifySigned,
} from '@underpass/codecs/lisp-control';
import { translate } from '../dialect.ts';
import { type Environment, LONG_AGO, type MapServerAccess, randomNonce } from '../environment.ts';

export interface RegistrationOptions extends MapServerAccess {
  /** How long the map-server keeps a registration. Three minutes unless given. */
  readonly timeoutMs?: number;
}

const DEFAULT_TIMEOUT_MS = 180_000;
const LONGEST_REFRESH_MS = 60_000;
/** A map-server that starts beside the router is soon there. One that stays away is asked less often. */
const Retry = { eagerMs: 200, eagerForMs: 3000, patientMs: 1000 } as const;
/** With the headers, a message then fits the smallest IPv6 link. */
const MOST_RECORD_BYTES = 1150;

function inMessages(records: readonly MappingRecord[]): MappingRecord[][] {
  const messages: MappingRecord[][] = [];
  let room = 0;
  for (const record of records) {
    const { length } = encodeRecord(record);
    if (length > room) {
      messages.push([]);
      room = MOST_RECORD_BYTES;
    }
    messages.at(-1)?.push(record);
    room -= length;
  }
  return messages;
}

export class Registration {
  readonly #environment: Environment;
  readonly #server: RegistrationOptions;
  readonly #send: (bytes: Uint8Array) => void;
  readonly #timeoutMs: number;
  /** By nonce. */
  readonly #unconfirmed = new Map<bigint, Uint8Array>();
  #records: readonly MappingRecord[] = [];
  #startedAt = LONG_AGO;
  #sentAt = LONG_AGO;
  #confirmedAt = LONG_AGO;

  constructor(environment: Environment, server: RegistrationOptions, send: (bytes: Uint8Array) => void) {
    this.#environment = environment;
    this.#server = server;
    this.#send = send;
    this.#timeoutMs = server.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  }

  /** Whether the map-server holds the present records. */
  get confirmed(): boolean {
    return this.#environment.now() - this.#confirmedAt < this.#timeoutMs;
  }

  /** The records go out with the next `refresh` or `tick`. */
  replace(records: readonly MappingRecord[]): void {
    const dialect = this.#server.multipleDataPlanes ? 'underpass' : 'plain';
    this.#records = records.map((record) => translate(record, dialect, {}));
    this.#unconfirmed.clear();
    this.#startedAt = LONG_AGO;
    this.#confirmedAt = LONG_AGO;
  }

  refresh(): void {
    this.#startedAt = this.#environment.now();
    this.#unconfirmed.clear();
    for (const records of inMessages(this.#records)) {
      const nonce = randomNonce(this.#environment);
      this.#unconfirmed.set(nonce, this.#encode(nonce, records, true));
    }
    this.#transmit();
  }

  /** Sent once: if it is lost, the registration times out. */
  withdraw(records: readonly MappingRecord[]): void {
    for (const some of inMessages(records.map(({ eid }) => ({ eid, ttlMinutes: 0, locators: [] })))) {
      this.#send(this.#encode(randomNonce(this.#environment), some, false));
    }
  }

  tick(now: number): void {
    const age = now - this.#startedAt;
    const retryMs = age < Retry.eagerForMs ? Retry.eagerMs : Retry.patientMs;
    if (age >= Math.min(LONGEST_REFRESH_MS, this.#timeoutMs / 3)) this.refresh();
    else if (now - this.#sentAt >= retryMs) this.#transmit();
  }

  /** Returns whether this was the last confirmation awaited. */
  takeNotify(bytes: Uint8Array, notify: Received<MapNotify>): boolean {
    if (!this.#unconfirmed.has(notify.nonce) || !verifySigned(bytes, notify, this.#server.key)) return false;
    this.#unconfirmed.delete(notify.nonce);
    if (this.#unconfirmed.size > 0) return false;
    this.#confirmedAt = this.#environment.now();
    return true;
  }

  #encode(nonce: bigint, records: readonly MappingRecord[], wantNotify: boolean): Uint8Array {
    const message = { type: 'map-register', nonce, records, wantNotify, proxyReply: true } as const;
    return encodeSigned(message, { secret: this.#server.key });
  }

  #transmit(): void {
    this.#sentAt = this.#environment.now();
    for (const bytes of this.#unconfirmed.values()) this.#send(bytes);
  }
}
