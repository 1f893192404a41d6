import { Action, type MappingRecord } from '@underpass/codecs/lisp-control';
import { NEVER } from '../environment.ts';
import { type InstancePrefix, PrefixTrie } from '../prefix-trie.ts';
import type { Peer } from './peer.ts';

export interface CacheEntry {
  readonly eid: InstancePrefix;
  /** Undefined in a negative entry. */
  readonly peer: Peer | undefined;
  readonly learnedAt: number;
  readonly expiresAt: number;
  /** From then on, a packet that uses the entry has it asked for again. */
  refreshAt: number;
  /** The last tick in which a packet used it. */
  usedInTick: number;
}

const MINUTE_MS = 60_000;
const UNLIMITED_TTL = 0xffffffff;
const REFRESH_AT_SHARE = 0.9;
/** Half the life of a subscription. */
const LONGEST_REFRESH_MS = 12 * 60 * MINUTE_MS;
const UNREGISTERED_REFRESH_MS = 1000;

/** A map-server gives a short TTL to a site that it knows and that has yet to register (RFC 9301 section 8.3). */
export function expectsRegistration({ locators, ttlMinutes, action }: MappingRecord): boolean {
  return locators.length === 0 && (ttlMinutes <= 1 || action === Action.sendMapRequest);
}

export function entryFor(record: MappingRecord, peer: Peer | undefined, now: number): CacheEntry {
  const lifetime = record.ttlMinutes === UNLIMITED_TTL ? NEVER : record.ttlMinutes * MINUTE_MS;
  const freshFor = expectsRegistration(record)
    ? UNREGISTERED_REFRESH_MS
    : Math.min(lifetime * REFRESH_AT_SHARE, LONGEST_REFRESH_MS);
  const { eid } = record;
  return { eid, peer, learnedAt: now, expiresAt: now + lifetime, refreshAt: now + freshFor, usedInTick: -1 };
}

/**
 * An entry never leaves without the entries that cover it: they would take its traffic the wrong way
 * (RFC 9301 section 5.5). Deadlines are in the entries, so there is no timer to outlive one.
 */
export class MapCache {
  readonly #trie = new PrefixTrie<CacheEntry>();
  /** The least recently used comes first. */
  readonly #entries = new Set<CacheEntry>();
  readonly #capacity: number;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get entries(): ReadonlySet<CacheEntry> {
    return this.#entries;
  }

  /** The entry may have expired. */
  lookup(instance: number, bytes: Uint8Array, at: number, length: number): CacheEntry | undefined {
    return this.#trie.lookup(instance, bytes, at, length);
  }

  covering(prefix: InstancePrefix): CacheEntry | undefined {
    return this.#trie.covering(prefix);
  }

  /** Replaces all that is known of the entry's prefix, so add its more-specifics after it. */
  add(entry: CacheEntry): void {
    this.#removeWithin(entry.eid);
    this.#trie.set(entry.eid, entry);
    this.#entries.add(entry);
    for (const oldest of this.#entries) {
      if (this.#entries.size <= this.#capacity) break;
      this.removeCovering(oldest.eid);
    }
  }

  markUsed(entry: CacheEntry): void {
    this.#entries.delete(entry);
    this.#entries.add(entry);
  }

  removeCovering(prefix: InstancePrefix): void {
    for (let entry = this.covering(prefix); entry; entry = this.covering(prefix)) this.#remove(entry);
  }

  removeOverlapping(prefix: InstancePrefix): void {
    this.#removeWithin(prefix);
    this.removeCovering(prefix);
  }

  removeExpired(now: number): void {
    for (const entry of this.#entries) if (entry.expiresAt <= now) this.removeCovering(entry.eid);
  }

  #removeWithin(prefix: InstancePrefix): void {
    for (const entry of [...this.#trie.within(prefix)]) this.#remove(entry);
  }

  #remove(entry: CacheEntry): void {
    this.#trie.delete(entry.eid);
    this.#entries.delete(entry);
  }
}
