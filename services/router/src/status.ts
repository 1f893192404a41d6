// GET /v1/status: what the router knows, for `underpass status`.

import { formatAddress, formatPrefix } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import { planesIn, type Tunnel } from '@underpass/dataplane';
import type { LivenessState } from '@underpass/mapping';
import { Problem, type Reloader, type ReloadOutcome, type Shell } from '@underpass/service-kit';
import { formatUdpEndpoint } from '@underpass/topology';
import type { Totals } from './counters.ts';
import { CAUSES, type Cause } from './peers/causes.ts';
import type { Peer } from './peers/peer.ts';
import type { SitePlan } from './plan.ts';
import { locatorOf, sourceOf } from './site.ts';
import type { SiteRouter } from './site-router.ts';
import type { ListeningSockets } from './sockets/listening-sockets.ts';
import { pathMtu } from './sockets/path-mtu.ts';

const LISTED = { usually: 100, atMost: 1000 } as const;

type Counts = Readonly<Record<string, number>>;

interface SiteStatus {
  readonly site: string;
  readonly instance: number;
  readonly device: string;
  readonly kind: string;
  readonly mtu: number;
  readonly up: boolean;
  readonly drops: Counts;
  /** What the kernel discarded before the router could read it. */
  readonly deviceDrops: number;
  readonly mapServers: readonly {
    readonly address: string;
    readonly registered: boolean;
    readonly answering: boolean;
  }[];
  /** Peers' prefixes that this host routes elsewhere than into the device. */
  readonly notRouted: readonly string[];
}

interface PeerStatus {
  readonly site: string;
  /** The served site whose peer it is. */
  readonly of: string;
  readonly locator: string | null;
  /** The DNS name from which the locator was resolved. */
  readonly host: string | null;
  /** Where the connection of a `dialOnly` peer comes from. */
  readonly dialledFrom: string | null;
  readonly plane: string | null;
  /** 0 for GRE. */
  readonly port: number | null;
  /** The plane has a secret, and the site accepts nothing that lacks one. */
  readonly protected: boolean;
  readonly protection: 'tls' | 'transform' | 'hmac' | 'cookie' | null;
  readonly pathMtu: number | null;
  readonly state: LivenessState;
  readonly cause: Cause | null;
  readonly explanation: string | null;
  readonly lastHeardSeconds: number | null;
  readonly roundTripMs: number | null;
  readonly sent: Totals;
  readonly received: Totals;
  readonly drops: Counts;
}

interface CachedMapping {
  readonly of: string;
  readonly instance: number;
  readonly prefix: string;
  /** None in a negative entry. */
  readonly locators: readonly string[];
  readonly planes: readonly string[];
  /** Null for a mapping from the file. */
  readonly expiresInSeconds: number | null;
}

interface LearntMac {
  readonly of: string;
  readonly address: string;
  readonly vlan: number;
  readonly site: string;
  readonly ageSeconds: number;
}

interface Page<Entry> {
  readonly total: number;
  readonly entries: readonly Entry[];
}

export interface RouterStatus {
  readonly service: 'router';
  readonly ready: boolean;
  readonly reasons: readonly string[];
  readonly reload: ReloadOutcome | null;
  readonly sites: readonly SiteStatus[];
  /** What the kernel discarded at the tunnel sockets. */
  readonly socketDrops: number;
  readonly peers: readonly PeerStatus[];
  readonly mapCache: Page<CachedMapping>;
  readonly macAddresses: Page<LearntMac>;
}

interface Sources {
  readonly sites: readonly SiteRouter[];
  readonly sockets: ListeningSockets;
  readonly reloader: Reloader;
}

export function serveStatus(shell: Shell, { sites, sockets, reloader }: Sources): void {
  shell.app.get<{ Querystring: Record<string, unknown> }>('/v1/status', ({ query }): RouterStatus => {
    const offset = countIn(query, 'offset', 0, Number.MAX_SAFE_INTEGER);
    const end = offset + countIn(query, 'limit', LISTED.usually, LISTED.atMost);
    const reasons = shell.reasonsNotReady();
    const now = performance.now();
    const page = <Item, Entry>(
      sizeOf: (site: SiteRouter) => number,
      itemsOf: (site: SiteRouter) => Iterable<Item>,
      view: (item: Item) => Entry,
    ): Page<Entry & { of: string }> => {
      const entries = [];
      let total = 0;
      for (const site of sites) {
        let index = total;
        for (const item of itemsOf(site)) {
          if (index >= end) break;
          if (index++ >= offset) entries.push({ of: site.name, ...view(item) });
        }
        total += sizeOf(site);
      }
      return { total, entries };
    };
    return {
      service: 'router',
      ready: reasons.length === 0,
      reasons,
      reload: reloader.last ?? null,
      sites: sites.map(viewSite),
      socketDrops: sockets.drops,
      peers: sites.flatMap((site) => site.state.peers.all.map((peer) => viewPeer(site, peer, now))),
      mapCache: page(
        ({ control }) => control.itr.cacheSize,
        ({ control }) => control.itr.cacheEntries(),
        ({ eid, peer, expiresAt }) => ({
          instance: eid.instance,
          prefix: formatPrefix(eid),
          locators: peer?.locators.flatMap(({ address }) => (address ? formatAddress(address) : [])) ?? [],
          planes: planesIn(peer?.locators.reduce((all, { planes = 0 }) => all | planes, 0) ?? 0),
          expiresInSeconds: Number.isFinite(expiresAt)
            ? Math.max(0, Math.round((expiresAt - now) / 1000))
            : null,
        }),
      ),
      macAddresses: page(
        ({ state }) => state.macs.size,
        ({ state }) => state.macs.entries(),
        ({ address, vlan, port, ageSeconds }) => ({
          address: formatAddress(address),
          vlan,
          site: port.site.name,
          ageSeconds,
        }),
      ),
    };
  });
}

function countIn(query: Record<string, unknown>, name: string, usual: number, most: number): number {
  const text = query[name] ?? String(usual);
  if (typeof text === 'string' && /^\d+$/.test(text) && Number(text) <= most) return Number(text);
  throw new Problem(400, `${name} must be a whole number from 0 to ${most}`);
}

function viewSite({ name, control, state: { plan, device, keeper, counters } }: SiteRouter): SiteStatus {
  return {
    site: name,
    instance: plan.site.instance,
    device: device.name,
    kind: device.kind,
    mtu: device.mtu,
    up: keeper.isUp,
    drops: Object.fromEntries(counters.drops),
    deviceDrops: keeper.drops,
    mapServers: control.etr.mapServers.map(({ endpoint, isRegistered, isAnswering }) => ({
      address: formatUdpEndpoint(endpoint),
      registered: isRegistered,
      answering: isAnswering,
    })),
    notRouted: keeper.routedElsewhere().map(formatPrefix),
  };
}

function viewPeer({ name, state }: SiteRouter, peer: Peer, now: number): PeerStatus {
  const { judgement, heardAt, roundTripMs } = peer.health;
  const { tunnel } = peer;
  const locator = tunnel ? locatorOf(tunnel) : peer.locators[0];
  const protection = tunnel ? protectionOf(tunnel, state.plan) : null;
  const isAnswering = judgement.state === 'up' && roundTripMs !== undefined && peer.health.canBeProbed;
  return {
    site: peer.site.name,
    of: name,
    locator: locator ? formatAddress(locator) : null,
    host: peer.site.rlocs.find(({ address }) => locator && sameAddress(address, locator))?.host ?? null,
    dialledFrom: state.peers.dialledIn.addressOf(peer) ?? null,
    plane: tunnel?.plane.name ?? null,
    port: tunnel?.port ?? null,
    protected: protection !== null && !state.plan.site.allowUnprotected,
    protection,
    pathMtu: (tunnel && pathMtu(locatorOf(tunnel), state.nat.bindOf(sourceOf(tunnel)))) ?? null,
    state: judgement.state,
    cause: judgement.cause ?? null,
    explanation: judgement.cause ? CAUSES[judgement.cause] : null,
    lastHeardSeconds: Number.isFinite(heardAt) ? Math.round((now - heardAt) / 100) / 10 : null,
    roundTripMs: isAnswering ? Math.round(roundTripMs * 1000) / 1000 : null,
    sent: peer.sent,
    received: peer.received,
    drops: Object.fromEntries(peer.drops),
  };
}

/** The strongest, where there are several. */
function protectionOf({ plane }: Tunnel, { tls, settings: { gue } }: SitePlan): PeerStatus['protection'] {
  if (plane.name === 'gte' && tls) return 'tls';
  if (plane.name !== 'gte' && plane.name !== 'gue') return null;
  if (gue.transformKey) return 'transform';
  if (gue.hmac) return 'hmac';
  return gue.cookie ? 'cookie' : null;
}
