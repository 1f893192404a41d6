// The map-server under test, as cases see it: register with it, and ask it.

import { type Address, formatPrefix, type Prefix } from '@underpass/codecs';
import {
  AlgorithmId,
  encodeEncapsulatedRequest,
  encodeSigned,
  type Locator,
  type MappingRecord,
  type MapReply,
  type SigningKey,
  type XtrIdentity,
} from '@underpass/codecs/lisp-control';
import { prefixContains, prefixOf } from '@underpass/codecs/wire';
import type { Deadline, Evidence } from '../case.ts';
import { PathLoss } from '../path-loss.ts';
import type { Arrived, Client } from './client.ts';

export const ALGORITHMS = {
  'HMAC-SHA-256-128': { algorithmId: AlgorithmId.hmacSha256, length: 16 },
  'HMAC-SHA-256': { algorithmId: AlgorithmId.hmacSha256, length: 32 },
  'HMAC-SHA-1': { algorithmId: AlgorithmId.hmacSha1, length: 20 },
} as const;

interface Site extends Pick<Server, 'prefix' | 'key' | 'takesPlanes'> {
  readonly instance: number;
}

export interface Registration {
  readonly prefix?: Prefix;
  readonly ttlMinutes?: number;
  readonly locators?: readonly Locator[];
  readonly key?: Partial<SigningKey>;
  readonly identity?: XtrIdentity | undefined;
}

export interface Registered {
  readonly sent: Evidence;
  readonly payload: Uint8Array;
  readonly nonce: bigint;
  /** Ours for it. Each registration has another, by which a Map-Reply shows which one is in force. */
  readonly weight: number;
  readonly notify: Arrived | undefined;
}

export interface Resolved {
  readonly sent: Evidence;
  readonly received: Evidence;
  readonly reply: MapReply;
  /** The most specific record that covers the address. */
  readonly record: MappingRecord | undefined;
}

const NOTIFY_WAIT_MS = 600;
/** RFC 9301, section 5.3, allows a Map-Request a second for one EID. */
const REQUEST_WAIT_MS = 1000;
/** Enough to outlast a server that answers once in 3 s, as section 5.4 recommends. */
const REQUEST_TRIES = 5;
const REGISTER_TRIES = 2;
/** What a run leaves, if it is killed, is soon gone. */
const TTL_MINUTES = 1;

export class Server {
  readonly client: Client;
  readonly prefix: Prefix;
  /** Whether it may be sent the Multiple Data-Planes LCAF. */
  readonly takesPlanes: boolean;
  key: SigningKey;
  readonly #instance: number;
  readonly #deadline: Deadline;
  /** Whatever it may hold for us, whether or not it said so. */
  readonly #offered = new Map<string, Registration & { readonly prefix: Prefix }>();
  readonly #path = new PathLoss();
  #registrations = 0;
  #requests = 0;

  constructor(client: Client, deadline: Deadline, { prefix, instance, key, takesPlanes }: Site) {
    this.client = client;
    this.#deadline = deadline;
    this.prefix = prefix;
    this.#instance = instance;
    this.key = key;
    this.takesPlanes = takesPlanes;
  }

  /** The lower or upper half of the site's prefix. */
  half(index: 0 | 1): Prefix {
    const { address, length } = this.prefix;
    const half = Buffer.from(address);
    half.writeUInt8(half.readUInt8(length >> 3) | ((index << 7) >> (length & 7)), length >> 3);
    return { address: half, length: length + 1 };
  }

  /** Another address of the prefix each time, so that no limit on requests for one EID is met. */
  addressIn({ address, length }: Prefix): Address {
    const host = Buffer.from(address);
    const mask = (1 << Math.min(8, address.length * 8 - length)) - 1;
    host.writeUInt8(host.readUInt8(host.length - 1) | (++this.#requests & mask), host.length - 1);
    return host;
  }

  /** How often to send a message that gets no answer. It grows when the path is seen to lose Map-Requests. */
  get tries(): number {
    return Math.min(REQUEST_TRIES, Math.max(REGISTER_TRIES, this.#path.triesNeeded));
  }

  /** Repeats the registration until it is acknowledged, as a datagram may be lost. */
  async register(registration: Registration = {}): Promise<Registered> {
    const weight = ++this.#registrations;
    for (let tries = 1; ; tries++) {
      const registered = await this.#registerOnce(registration, weight);
      // A withdrawal may come after the time limit, so it must stay short.
      if (registered.notify || tries >= (registration.ttlMinutes === 0 ? REGISTER_TRIES : this.tries))
        return registered;
    }
  }

  /** Undefined if it does not answer. `planes` wraps our locator in the Multiple Data-Planes LCAF. */
  async tryResolve(address: Address, planes?: number): Promise<Resolved | undefined> {
    const { client } = this;
    const eid = { ...prefixOf(address, address.length * 8), instance: this.#instance };
    const nonces: bigint[] = [];
    while (nonces.length < REQUEST_TRIES + this.#path.triesNeeded) {
      this.#deadline.check();
      const nonce = client.requestNonce();
      nonces.push(nonce);
      const itrRlocs = [{ address: client.own.address, planes }];
      const request = encodeEncapsulatedRequest(
        { type: 'map-request', nonce, itrRlocs, records: [{ eid }] },
        client.own.port,
      );
      const sent = await client.send(request, nonce);
      const arrived = await client.answerTo(nonces, REQUEST_WAIT_MS);
      if (arrived?.message.type !== 'map-reply') continue;
      // A request that is never answered may be one that the server ignores, so only these show the path's losses.
      for (const each of nonces) this.#path.count(each === nonce);
      const reply = arrived.message;
      const covering = reply.records.filter(
        (each) => each.eid.instance === eid.instance && prefixContains(each.eid, eid),
      );
      const [record] = covering.sort((a, b) => b.eid.length - a.eid.length);
      return { sent, received: arrived.evidence, reply, record };
    }
    return undefined;
  }

  /** Asks for an address in the prefix. */
  async resolve(prefix: Prefix = this.half(0), planes?: number): Promise<Resolved> {
    const resolved = await this.tryResolve(this.addressIn(prefix), planes);
    if (!resolved) throw this.#path.silence();
    return resolved;
  }

  /** Registers each prefix that was offered with a TTL of 0, the longest first. Gives the last message. */
  async withdraw(): Promise<Registered | undefined> {
    let last: Registered | undefined;
    for (const offer of [...this.#offered.values()].sort((a, b) => b.prefix.length - a.prefix.length)) {
      last = await this.register({ ...offer, ttlMinutes: 0 });
    }
    return last;
  }

  async #registerOnce(registration: Registration, weight: number): Promise<Registered> {
    const { client } = this;
    const { prefix = this.prefix, ttlMinutes = TTL_MINUTES, key, identity } = registration;
    // What was registered is withdrawn however late it is.
    if (ttlMinutes > 0) this.#deadline.check();
    const ours = { address: client.own.address, priority: 1, weight, local: true, reachable: true };
    const locators = registration.locators?.map((each) => ({ ...each, weight })) ?? [ours];
    const records = [
      { eid: { ...prefix, instance: this.#instance }, ttlMinutes, authoritative: true, locators },
    ];
    const nonce = client.registerNonce();
    const flags = { proxyReply: true, wantNotify: true, useTtlForTimeout: true };
    const payload = encodeSigned(
      { type: 'map-register', nonce, records, identity, ...flags },
      { ...this.key, ...key },
    );
    this.#offered.set(`${formatPrefix(prefix)} ${identity?.siteId}`, { prefix, identity });
    const sent = await client.send(payload, nonce);
    return { sent, payload, nonce, weight, notify: await client.answerTo([nonce], NOTIFY_WAIT_MS) };
  }
}
