import type { MappingRecord, MapRequest } from '@underpass/codecs/lisp-control';
import { withDeclaredPlanes } from '../dialect.ts';
import { NEVER } from '../environment.ts';
import type { KnownSite } from '../known-sites.ts';
import { serversOf } from '../map-server-access.ts';
import { type InstancePrefix, PrefixTrie } from '../prefix-trie.ts';
import type { ItrContext } from './context.ts';
import { type CacheEntry, entryFor, MapCache } from './map-cache.ts';
import type { PeerTable } from './peer.ts';
import { REQUEST_INTERVAL_MS, Resolver } from './resolver.ts';

const DEFAULT_CAPACITY = 100_000;
const SWEEP_INTERVAL_MS = 60_000;

interface Fallback {
  readonly record: MappingRecord;
  /** Made when it is first used. */
  entry?: CacheEntry | undefined;
}

/** Keeps the map-cache filled and fresh. An entry stays in use while it is being asked for again. */
export class Mappings {
  readonly cache: MapCache;
  /** Undefined if the mappings are static. */
  readonly resolver: Resolver | undefined;
  readonly #context: ItrContext;
  readonly #peers: PeerTable;
  readonly #capacity: number;
  readonly #solicited = new Set<CacheEntry>();
  /** They hold whatever the map-server says. The shortest prefix comes first. */
  #fixed: readonly MappingRecord[] = [];
  #fallbacks = new PrefixTrie<Fallback>();
  #knownSites = new PrefixTrie<KnownSite>();
  #tick = 0;
  #sweptAt: number;

  constructor(context: ItrContext, peers: PeerTable) {
    const { mapServer, mappings = [], knownSites = [], capacity = DEFAULT_CAPACITY } = context.options;
    this.#context = context;
    this.#peers = peers;
    this.#capacity = capacity + mappings.length;
    this.#sweptAt = context.environment.now();
    this.cache = new MapCache(this.#capacity);
    const [server, ...others] = serversOf(mapServer);
    this.resolver = server && new Resolver(context, [server, ...others], this.#learn);
    this.fix(mappings);
    this.fallBackTo(context.options.fallbackMappings ?? []);
    this.declare(knownSites);
  }

  declare(sites: readonly KnownSite[]): void {
    this.#knownSites = new PrefixTrie();
    for (const site of sites) for (const eid of site.eids) this.#knownSites.set(eid, site);
  }

  fallBackTo(records: readonly MappingRecord[]): void {
    this.#fallbacks = new PrefixTrie();
    for (const record of records) this.#fallbacks.set(record.eid, { record });
  }

  /** Replaces the static mappings. */
  fix(records: readonly MappingRecord[]): void {
    for (const { eid } of this.#fixed) this.cache.removeOverlapping(eid);
    for (const peer of this.#peers.peers()) peer.isFixed = false;
    this.#fixed = records.toSorted((a, b) => a.eid.length - b.eid.length);
    this.#restoreFixed();
  }

  /** As `find`, for a whole prefix, so whatever lies inside it is passed over. */
  findPrefix(prefix: InstancePrefix): CacheEntry | undefined {
    const entry = this.cache.covering(prefix);
    const fallback = !entry?.peer && this.resolver?.isSilent && this.#fallbacks.covering(prefix);
    if (fallback) return this.#use(fallback);
    if (entry && this.#inspect(entry)) return entry;
    this.resolver?.ask(prefix);
    return undefined;
  }

  /** The entry for the address at `bytes[at]`. If there is none, the map-server is asked. */
  find(instance: number, bytes: Uint8Array, at: number, length: number): CacheEntry | undefined {
    const entry = this.cache.lookup(instance, bytes, at, length);
    const fallback =
      !entry?.peer && this.resolver?.isSilent && this.#fallbacks.lookup(instance, bytes, at, length);
    if (fallback) return this.#use(fallback);
    if (entry && (entry.usedInTick === this.#tick || this.#inspect(entry))) return entry;
    this.resolver?.ask({
      instance,
      address: Uint8Array.from(bytes.subarray(at, at + length)),
      length: length * 8,
    });
    return undefined;
  }

  /** A Solicit-Map-Request is not signed, so all it can do is prompt a question (RFC 9301 section 6.1). */
  takeSolicitation({ sourceEid, records }: MapRequest): void {
    const source = sourceEid && { ...sourceEid, length: sourceEid.address.length * 8 };
    for (const eid of [source, ...records.map((record) => record.eid)]) {
      const entry = eid && this.cache.covering(eid);
      if (!entry || !this.resolver || this.#solicited.has(entry)) continue;
      this.#context.counters.solicitations++;
      this.#solicited.add(entry);
    }
  }

  refreshAll(): void {
    this.resolver?.resume();
    for (const entry of this.cache.entries) entry.refreshAt = entry.learnedAt;
  }

  tick(now: number): void {
    this.#tick++;
    for (const entry of this.#solicited) {
      if (now - entry.learnedAt < REQUEST_INTERVAL_MS) continue;
      this.#solicited.delete(entry);
      if (this.cache.entries.has(entry)) this.resolver?.ask(entry.eid, true);
    }
    if (this.resolver?.tick(now)) this.#context.options.onNews?.();
    if (now - this.#sweptAt >= SWEEP_INTERVAL_MS || this.#peers.size > 2 * this.#capacity) this.#sweep(now);
  }

  /** The work that one packet a tick does for all. Returns false if the entry has expired. */
  #inspect(entry: CacheEntry): boolean {
    const now = this.#context.environment.now();
    const { eid, peer, learnedAt } = entry;
    if (now >= entry.expiresAt) {
      this.cache.removeCovering(eid);
      return false;
    }
    entry.usedInTick = this.#tick;
    this.cache.markUsed(entry);
    if (peer) peer.eid = eid;
    const isDoubted =
      peer !== undefined && peer.doubtedAt > learnedAt && now - learnedAt >= REQUEST_INTERVAL_MS;
    if (!peer?.isFixed && (isDoubted || now >= entry.refreshAt)) this.resolver?.ask(eid);
    return true;
  }

  /** The map-servers go on being asked, since their first answer ends the use of fallbacks. */
  #use(fallback: Fallback): CacheEntry {
    const { record } = fallback;
    fallback.entry ??= entryFor(record, this.#peers.peerFor(record), 0);
    if (fallback.entry.usedInTick !== this.#tick) this.resolver?.ask(record.eid);
    fallback.entry.usedInTick = this.#tick;
    return fallback.entry;
  }

  readonly #learn = (records: readonly MappingRecord[], asked?: InstancePrefix): boolean => {
    const { cache } = this;
    const now = this.#context.environment.now();
    // The answer may be narrower than the entry that it replaces.
    if (asked) cache.removeCovering(asked);
    for (const told of records) {
      const record = withDeclaredPlanes(told, this.#knownSites.covering(told.eid)?.planes);
      if (record.ttlMinutes === 0) cache.removeOverlapping(record.eid);
      else cache.add(entryFor(record, this.#peers.peerFor(record), now));
    }
    this.#restoreFixed();
    this.#context.options.onNews?.();
    return (
      asked !== undefined &&
      cache.lookup(asked.instance, asked.address, 0, asked.address.length) !== undefined
    );
  };

  #restoreFixed(): void {
    for (const record of this.#fixed) {
      const entry = entryFor(record, this.#peers.peerFor(record), 0);
      if (entry.peer) entry.peer.isFixed = true;
      this.cache.add({ ...entry, expiresAt: NEVER, refreshAt: NEVER });
    }
  }

  #sweep(now: number): void {
    this.#sweptAt = now;
    this.cache.removeExpired(now);
    const entries = [...this.cache.entries, ...Array.from(this.#fallbacks.values(), ({ entry }) => entry)];
    this.#peers.keepOnly(new Set(entries.map((entry) => entry?.peer)));
  }
}
