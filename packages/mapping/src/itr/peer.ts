import type { Address } from '@underpass/codecs';
import type { Locator, MappingRecord } from '@underpass/codecs/lisp-control';
import { sameAddress } from '@underpass/codecs/wire';
import type { PlaneName } from '@underpass/dataplane';
import { LONG_AGO } from '../environment.ts';
import type { LocatorPair } from '../negotiation.ts';
import { type InstancePrefix, PrefixTrie } from '../prefix-trie.ts';
import { encodeLocators } from '../site.ts';
import type { ItrContext } from './context.ts';
import { Liveness } from './liveness.ts';
import { Path, pathKey } from './path.ts';
import { Selector } from './selector.ts';

/** The other end of a mapping. All the cached prefixes that have the same locators share one. */
export class Peer {
  readonly locators: readonly Locator[];
  readonly version: number;
  /** The prefix that was last used, for RLOC-probes to name. */
  eid: InstancePrefix;
  /** Those that the selectors use. */
  readonly paths = new Set<Path>();
  /** Whether it answers probes through any of its tunnels. */
  readonly liveness = new Liveness();
  /** Its mapping is static, so there is no asking the map-server about it. */
  isFixed = false;
  usedAt = LONG_AGO;
  usedInTick = -1;
  /** When the peer last showed a version other than this one. */
  doubtedAt = LONG_AGO;
  /** When its data paths were last judged. */
  checkedAt = LONG_AGO;
  /** When the probes for that judgement went out. */
  probedAt = LONG_AGO;
  /** Packets wait for that judgement. */
  waiting = false;
  waitedFrom = LONG_AGO;
  readonly #context: ItrContext;
  readonly #table: PeerTable;
  #selectors: Selector[] = [];
  #generation = -1;

  constructor(context: ItrContext, table: PeerTable, { locators, version = 0, eid }: MappingRecord) {
    this.#context = context;
    this.#table = table;
    this.locators = locators;
    this.version = version;
    this.eid = eid;
  }

  selector(instance: number, forced: PlaneName | undefined): Selector {
    if (this.#generation !== this.#context.generation) {
      this.#generation = this.#context.generation;
      this.#selectors = [];
      this.paths.clear();
    }
    for (const known of this.#selectors)
      if (known.instance === instance && known.forced === forced) return known;
    const selector = new Selector(this.#context, this, instance, forced);
    this.#selectors.push(selector);
    // Its paths may be new, and have no signals yet.
    this.usedInTick = -1;
    return selector;
  }

  pathFor(pair: LocatorPair): Path {
    const path = this.#table.pathFor(this, pair);
    this.paths.add(path);
    return path;
  }
}

/** The peers that the map-cache names, and the paths to them. */
export class PeerTable {
  readonly #context: ItrContext;
  readonly #peers = new Map<string, Peer>();
  /** By destination. */
  readonly #paths = new PrefixTrie<Path>();
  /** Several mappings may share a locator. This has the one that last used each path. */
  readonly #users = new WeakMap<Path, Peer>();

  constructor(context: ItrContext) {
    this.#context = context;
  }

  get size(): number {
    return this.#peers.size;
  }

  peers(): Iterable<Peer> {
    return this.#peers.values();
  }

  /** Undefined for a negative record. */
  peerFor(record: MappingRecord): Peer | undefined {
    if (record.locators.length === 0) return undefined;
    const key = Buffer.from(encodeLocators(record.locators, record.version)).toString('latin1');
    const peer = this.#peers.get(key) ?? new Peer(this.#context, this, record);
    this.#peers.set(key, peer);
    return peer;
  }

  pathFor(peer: Peer, pair: LocatorPair): Path {
    const key = pathKey(pair);
    const known = this.#paths.get(key);
    const path = known && sameAddress(known.bestSource, pair.source) ? known : new Path(this.#context, pair);
    this.#paths.set(key, path);
    if (path !== known) this.#users.set(path, peer);
    return path;
  }

  markUsed(peer: Peer): void {
    for (const path of peer.paths) this.#users.set(path, peer);
  }

  /** The peer that has this locator or compact prefix. */
  peerAt(address: Address): Peer | undefined {
    const path = this.pathTo(address);
    return path && this.#users.get(path);
  }

  /** The path to the locator, or compact prefix, that a packet came from. */
  pathTo(address: Address): Path | undefined {
    return this.#paths.lookup(0, address, 0, address.length);
  }

  /** Forgets every other peer, and the paths to locators that only they had. */
  keepOnly(wanted: ReadonlySet<Peer | undefined>): void {
    for (const [key, peer] of this.#peers) if (!wanted.has(peer)) this.#peers.delete(key);
    const needed = new Set<Path | undefined>();
    for (const { locators } of this.#peers.values()) {
      for (const { address } of locators) needed.add(address && this.pathTo(address));
    }
    for (const path of [...this.#paths.values()]) if (!needed.has(path)) this.#paths.delete(path.key);
  }
}
