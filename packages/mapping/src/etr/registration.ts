// Map-Register, repeated until a Map-Notify confirms it (RFC 9301 sections 5.6, 5.7 and 8.2).

import {
  encodeRecord,
  encodeSigned,
  type MapNotify,
  type MappingRecord,
  type Received,
  verifySigned,
} from '@underpass/codecs/lisp-control';
import { LONG_AGO, trimOldest } from '../environment.ts';
import { type MapServerAccess, type ServerLink, sendToServer, signingKey } from '../map-server-access.ts';

/** The records of one Map-Register. */
type Message = readonly MappingRecord[];

const DEFAULT_TIMEOUT_MS = 180_000;
const MINUTE_MS = 60_000;
/** The wait for a Map-Notify doubles from the first figure to the second. */
const BACK_OFF_MS = { udp: [1000, MINUTE_MS], broker: [250, 1000] } as const;
const MOST_UNANSWERED = 32;
/** Half of what a map-server answers by default. */
const MOST_A_TICK = 50;
const MOST_NONCES = 1024;
/** With the headers, a message is then within 576 bytes over IPv4 and 1280 over IPv6 (section 5). */
const MOST_RECORD_BYTES = { ipv4: 500, other: 1150 } as const;

export class Registration {
  sent = 0;
  readonly #link: ServerLink;
  readonly #server: MapServerAccess;
  #messages: readonly Message[] = [];
  /** Those of `#messages` that await a Map-Notify. */
  #unconfirmed = new Set<Message>();
  /** They are given up at the next refresh, since a prefix that has changed hands is refused for good. */
  #withdrawals = new Set<Message>();
  /** Each message that is owed is in one of these two. */
  #waiting = new Set<Message>();
  readonly #inFlight = new Set<Message>();
  readonly #byNonce = new Map<bigint, Message>();
  #nonce = 0n;
  #allowance = MOST_A_TICK;
  #retries = 0;
  #refreshedAt = LONG_AGO;
  #sentAt = LONG_AGO;
  #confirmedAt = LONG_AGO;

  constructor(link: ServerLink, server: MapServerAccess) {
    this.#link = link;
    this.#server = server;
  }

  /** Whether the map-server holds the present records. */
  get confirmed(): boolean {
    return this.#messages.length === 0 || this.#link.environment.now() - this.#confirmedAt < this.#lifetimeMs;
  }

  get isPending(): boolean {
    return this.#unconfirmed.size > 0;
  }

  get unconfirmedWithdrawals(): MappingRecord[] {
    return [...this.#withdrawals].flat();
  }

  /** Nothing goes out before the next `transmit`. */
  replace(records: readonly MappingRecord[], withdrawn: readonly MappingRecord[]): void {
    this.#messages = this.#inMessages(records);
    this.#withdrawals = new Set(this.#inMessages(withdrawn.map(withdrawal)));
    this.#confirmedAt = LONG_AGO;
    this.restart();
  }

  /** Owes every record anew, with no back-off. */
  restart(): void {
    this.#retries = 0;
    this.#refreshedAt = this.#link.environment.now();
    this.#unconfirmed = new Set(this.#messages);
    this.#waiting = new Set([...this.#messages, ...this.#withdrawals]);
    this.#inFlight.clear();
    this.#byNonce.clear();
  }

  /** For a router that is stopping, and so cannot wait for an answer. */
  withdraw(records: readonly MappingRecord[]): void {
    for (const message of this.#inMessages(records.map(withdrawal))) this.#send(message, false);
  }

  tick(now: number): void {
    const [firstMs, longestMs] = BACK_OFF_MS[this.#server.onBroker ? 'broker' : 'udp'];
    const refreshMs = Math.min(MINUTE_MS, this.#lifetimeMs / 3);
    this.#allowance = MOST_A_TICK;
    if (now - this.#refreshedAt >= refreshMs) this.#refresh(now);
    if (this.#inFlight.size > 0 && now - this.#sentAt >= Math.min(longestMs, firstMs * 2 ** this.#retries)) {
      this.#retries++;
      // At the back, messages that are refused for good cannot hold up the rest.
      for (const message of this.#inFlight) this.#waiting.add(message);
      this.#inFlight.clear();
    }
    this.transmit();
  }

  /** Each Map-Notify makes room for another message, so the map-server sets the pace. */
  transmit(): void {
    for (const message of this.#waiting) {
      if (this.#inFlight.size >= MOST_UNANSWERED || (this.#allowance-- <= 0 && !this.#server.onBroker))
        return;
      this.#waiting.delete(message);
      this.#inFlight.add(message);
      this.#sentAt = this.#link.environment.now();
      this.#byNonce.set(this.#send(message, true), message);
      trimOldest(this.#byNonce, MOST_NONCES);
    }
  }

  /** Returns whether this was the last confirmation awaited. */
  takeNotify(bytes: Uint8Array, notify: Received<MapNotify>): boolean {
    const message = this.#byNonce.get(notify.nonce);
    if (!message || !verifySigned(bytes, notify, this.#server.key)) return false;
    this.#byNonce.delete(notify.nonce);
    this.#withdrawals.delete(message);
    if (this.#inFlight.delete(message) || this.#waiting.delete(message)) this.#retries = 0;
    this.transmit();
    if (!this.#unconfirmed.delete(message) || this.isPending) return false;
    this.#confirmedAt = this.#link.environment.now();
    return true;
  }

  get #lifetimeMs(): number {
    const ttlMs = (this.#messages[0]?.[0]?.ttlMinutes ?? Number.POSITIVE_INFINITY) * MINUTE_MS;
    return Math.min(ttlMs, this.#server.timeoutMs ?? DEFAULT_TIMEOUT_MS);
  }

  /** What is still unanswered keeps its back-off, unless something else goes out too. */
  #refresh(now: number): void {
    const unanswered = this.#unconfirmed;
    this.#refreshedAt = now;
    if (unanswered.size === this.#messages.length) return;
    this.#withdrawals.clear();
    this.restart();
    this.#waiting = new Set([...this.#messages.filter((message) => !unanswered.has(message)), ...unanswered]);
  }

  /** A repeat gets a new nonce too: a strict map-server drops one that it has seen, and may have answered. */
  #send(records: Message, wantNotify: boolean): bigint {
    const { key, algorithm } = this.#server;
    const microseconds = BigInt(Math.floor(this.#server.wallClock())) * 1000n;
    const nonce = microseconds > this.#nonce ? microseconds : this.#nonce + 1n;
    const message = { type: 'map-register', nonce, records, wantNotify, proxyReply: true } as const;
    this.#nonce = nonce;
    this.sent++;
    sendToServer(this.#link, this.#server, encodeSigned(message, signingKey(key, algorithm)));
    return nonce;
  }

  #inMessages(records: readonly MappingRecord[]): Message[] {
    const { onBroker, endpoint } = this.#server;
    const messages: MappingRecord[][] = [];
    let room = 0;
    for (const record of records) {
      const { length } = encodeRecord(record);
      if (length > room) {
        messages.push([]);
        room = MOST_RECORD_BYTES[endpoint.address.length === 4 && !onBroker ? 'ipv4' : 'other'];
      }
      messages.at(-1)?.push(record);
      room -= length;
    }
    return messages;
  }
}

function withdrawal({ eid }: MappingRecord): MappingRecord {
  return { eid, ttlMinutes: 0, authoritative: true, locators: [] };
}
