import type { Address } from '@underpass/codecs';
import {
  type Eid,
  LISP_CONTROL_PORT,
  type Locator,
  type MappingRecord,
} from '@underpass/codecs/lisp-control';
import { ethernet, type IpLayout } from '@underpass/codecs/wire';
import {
  type DropReason,
  instanceOf,
  ipBehindNsh,
  type Packet,
  type PlaneName,
  type Tunnel,
} from '@underpass/dataplane';
import { type Datagram, readControl } from '../environment.ts';
import type { KnownSite } from '../known-sites.ts';
import { isForThisLink } from '../link-scope.ts';
import type { InstancePrefix } from '../prefix-trie.ts';
import type { SignalReport } from '../signals.ts';
import type { RouterSite } from '../site.ts';
import { type ItrContext, ItrCounters, type ItrOptions } from './context.ts';
import type { CacheEntry } from './map-cache.ts';
import { Mappings } from './mappings.ts';
import { PathProber } from './path-prober.ts';
import { type Peer, PeerTable } from './peer.ts';
import { monitorOf, type PeerMonitor } from './peer-monitor.ts';
import { RlocProber } from './rloc-prober.ts';
import type { RouteTrace } from './selector.ts';
import { Signaller } from './signaller.ts';

export interface RouteOptions {
  /** Resolves this EID in place of the packet's destination. */
  readonly toward?: Eid | undefined;
  /** Offers this plane in place of the site's list. The receiver must still accept it. */
  readonly plane?: PlaneName | undefined;
  /** A small number. Each gets a GTE connection of its own. */
  readonly connection?: number;
  /** The packet has waited, so its lookup has been counted. */
  readonly again?: boolean;
  /** The packet can wait no longer, so it goes without the verdict of the probes. */
  readonly urgent?: boolean;
  /** Filled in as the tunnel is chosen. */
  readonly trace?: RouteTrace | undefined;
}

export interface PathState {
  readonly destination: Address;
  readonly reachable: boolean;
  /** Outer IP protocols. */
  readonly blocked: ReadonlySet<number>;
}

const NO_LOCATORS: readonly Locator[] = [];
const ORDINARY: RouteOptions = {};
/** A peer is probed for this long after its last packet. */
const IN_USE_FOR_MS = 10_000;

/** One site's ingress tunnel router: it gives each packet a tunnel. */
export class Itr {
  readonly counters = new ItrCounters();
  readonly #context: ItrContext;
  readonly #peers: PeerTable;
  readonly #mappings: Mappings;
  readonly #signaller: Signaller;
  readonly #rlocProber: RlocProber;
  readonly #pathProber: PathProber | undefined;
  readonly #inUse = new Set<Peer>();
  #tick = 0;

  constructor(options: ItrOptions) {
    const { site, environment, port = LISP_CONTROL_PORT, pathProbing } = options;
    const context = {
      options,
      site,
      environment,
      port,
      counters: this.counters,
      generation: 0,
      underlayGeneration: 0,
    };
    this.#context = context;
    this.#peers = new PeerTable(context);
    this.#mappings = new Mappings(context, this.#peers);
    this.#signaller = new Signaller(context, this.#peers);
    this.#rlocProber = new RlocProber(context);
    this.#pathProber = pathProbing && new PathProber(context, pathProbing);
  }

  get cacheSize(): number {
    return this.#mappings.cache.entries.size;
  }

  /**
   * The tunnel for a classified packet, or why it has none. On `wait`, keep the packet and try again after
   * `onNews`. Only a miss, and the first packet to a peer in each tick, allocate anything.
   */
  route(packet: Packet, options: RouteOptions = ORDINARY): Tunnel | DropReason | 'wait' {
    const { toward, plane, connection = 0, again, urgent, trace } = options;
    const ip = packet.kind === 'nsh' ? ipBehindNsh(packet) : packet.ip;
    if (!toward && packet.kind === 'nsh' && ip.version === 0) return 'no-mapping';
    if (!toward && this.#mappings.resolver && isForThisLink(packet)) return 'no-mapping';
    const instance = instanceOf(packet, this.#context.site.settings);
    const entry = toward
      ? this.#mappings.find(toward.instance, toward.address, 0, toward.address.length)
      : this.#entryFor(packet, ip, instance);
    if (!again && entry) this.counters.hits++;
    else if (!again) this.counters.misses++;
    const peer = entry?.peer;
    if (!peer) return entry || !this.#mappings.resolver ? 'no-mapping' : 'wait';

    const selector = peer.selector(instance, plane);
    if (peer.usedInTick !== this.#tick) this.#prepare(peer);
    return peer.waiting && selector.hasFallback && !urgent
      ? 'wait'
      : selector.choose(packet, connection, trace);
  }

  /** For the peer that has the prefix, or why no tunnel to it can be made. It needs `pathProbing`. */
  monitor(eid: InstancePrefix): PeerMonitor | DropReason | 'wait' {
    if (!this.#pathProber) throw new Error('an ITR without pathProbing cannot monitor a peer');
    const entry = this.#mappings.findPrefix(eid);
    if (!entry?.peer) return entry || !this.#mappings.resolver ? 'no-mapping' : 'wait';
    return monitorOf(entry.peer, this.#context.site.settings.instance, this.#pathProber, this.#rlocProber);
  }

  /** Of the site that has the address at `bytes[at]`. If that is not known, the map-server is asked. */
  locatorsOf(
    instance: number,
    bytes: Uint8Array,
    at: number,
    length: number,
  ): readonly Locator[] | undefined {
    const entry = this.#mappings.find(instance, bytes, at, length);
    return entry || !this.#mappings.resolver ? (entry?.peer?.locators ?? NO_LOCATORS) : undefined;
  }

  cacheEntries(): Iterable<Readonly<CacheEntry>> {
    return this.#mappings.cache.entries;
  }

  /** A peer whose locators stay the same keeps its tunnels, and what is known of its paths. */
  replaceMappings(records: readonly MappingRecord[], fallbacks: readonly MappingRecord[] = []): void {
    this.#mappings.fix(records);
    this.#mappings.fallBackTo(fallbacks);
  }

  /** Replaces `knownSites`. */
  replaceKnownSites(sites: readonly KnownSite[]): void {
    this.#mappings.declare(sites);
    this.refreshMappings();
  }

  /** A prefix that traffic has been sent to at this locator. */
  eidAt(rloc: Address): InstancePrefix | undefined {
    return this.#peers.peerAt(rloc)?.eid;
  }

  /** Takes any control datagram, and ignores what is for an ETR. Returns false if it is malformed. */
  receive({ bytes }: Datagram): boolean {
    const message = readControl(bytes);
    const { resolver } = this.#mappings;
    if (message?.type === 'map-reply') (message.probe ? this.#rlocProber : resolver)?.takeReply(message);
    else if (message?.type === 'map-notify') resolver?.takeNotify(bytes, message);
    else if (message?.type === 'map-request' && message.smr) this.#mappings.takeSolicitation(message);
    return message !== undefined;
  }

  /** Takes what the site's ETR read in a data header. */
  hear(report: SignalReport): void {
    this.#signaller.hear(report, this.#context.environment.now());
  }

  /** Call it every `TICK_MS`. */
  tick(): void {
    const now = this.#context.environment.now();
    this.#tick++;
    this.#mappings.tick(now);
    for (const peer of this.#inUse) {
      if (now - peer.usedAt > IN_USE_FOR_MS) this.#inUse.delete(peer);
      this.#signaller.tick(peer, now);
      this.#rlocProber.tick(peer, now);
      this.#pathProber?.tick(peer, now);
    }
  }

  /** The next packet is negotiated anew. New `settings` make new tunnels, and so new GTE connections. */
  configure(site: RouterSite): void {
    this.#context.site = site;
    this.#context.generation++;
    this.#signaller.configure();
    // Subscriptions name the site's locators and planes.
    this.refreshMappings();
    this.recheckPaths();
  }

  /** After a change in the underlay: reads each tunnel's MTU again, and probes before the next packet. */
  recheckPaths(): void {
    this.updateMtus();
    for (const peer of this.#peers.peers()) this.#pathProber?.distrust(peer);
  }

  updateMtus(): void {
    this.#context.underlayGeneration++;
  }

  /** The next packet to the prefix waits for a new mapping. */
  forget(prefix: InstancePrefix): void {
    this.#mappings.cache.removeOverlapping(prefix);
  }

  /** After an outage, in which publications may have been lost: asks for each mapping when it is next used. */
  refreshMappings(): void {
    this.#mappings.refreshAll();
  }

  pathsInUse(): PathState[] {
    return [...new Set([...this.#inUse].flatMap((peer) => [...peer.paths]))];
  }

  /** A frame goes by its destination MAC address, or, if that has no mapping, by the IP packet in it. */
  #entryFor({ kind, memory, start }: Packet, ip: IpLayout, instance: number): CacheEntry | undefined {
    const mappings = this.#mappings;
    if (kind === 'ethernet') {
      const entry = mappings.find(instance, memory.bytes, start, ethernet.ADDRESS_LENGTH);
      if (ip.version === 0 || (entry ? entry.peer : mappings.resolver)) return entry;
    }
    return mappings.find(instance, memory.bytes, ip.destination, ip.addressLength);
  }

  #prepare(peer: Peer): void {
    const now = this.#context.environment.now();
    this.#inUse.add(peer);
    this.#pathProber?.prepare(peer, now);
    this.#peers.markUsed(peer);
    for (const path of peer.paths) path.updateMtu();
    this.#signaller.prepare(peer, now);
    peer.usedAt = now;
    peer.usedInTick = this.#tick;
  }
}
