import { randomInt } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { MappingRecord } from '@underpass/codecs/lisp-control';
import { sameAddress } from '@underpass/codecs/wire';
import type { SiteSettings } from '@underpass/dataplane';
import {
  type Datagram,
  type Environment,
  Etr,
  Itr,
  type ItrOptions,
  type KnownSite,
  knownSite,
  type MapServerAccess,
  type RouterSite,
  readControl,
  recordsOf,
} from '@underpass/mapping';
import type { Log } from '@underpass/service-kit';
import { formatUdpEndpoint, type Site } from '@underpass/topology';
import { type SitePlan, sendsInto } from './plan.ts';
import { mappingSite } from './site.ts';
import type { ControlSockets } from './sockets/control-sockets.ts';
import { LocatorWatch } from './sockets/locator-watch.ts';

/** The kernel forgets a lowered path MTU after a while, and routes change. */
const MTU_RECHECK_MS = 30_000;
/** Time for a few Map-Registers. */
const CONFIRMATION_PATIENCE_MS = 5000;
const NEVER = Number.POSITIVE_INFINITY;

export interface ControlPlaneParts extends Required<Pick<ItrOptions, 'underlay' | 'pathProbing'>> {
  readonly plan: SitePlan;
  readonly sockets: ControlSockets;
  /** Packets that wait may now have a tunnel. */
  readonly onNews: () => void;
  readonly onAccepted: (settings: SiteSettings) => void;
  readonly log: Log;
}

const mappingsOf = (sites: readonly Site[]): MappingRecord[] =>
  sites.flatMap((site) => recordsOf(mappingSite(site)));

/** A `dialOnly` site never registers: what keeps it behind a firewall may keep it from the map-server too. */
const staticMappings = ({ peers, mapServers }: SitePlan): MappingRecord[] =>
  mappingsOf(peers.filter(({ dialOnly }) => dialOnly || mapServers.length === 0));

/** What the file says of the peers that register, for when no map-server answers. */
const fallbackMappings = ({ peers, mapServers }: SitePlan): MappingRecord[] =>
  mappingsOf(peers.filter(({ dialOnly, rlocs }) => !dialOnly && mapServers.length > 0 && rlocs.length > 0));

const knownSites = ({ peers }: SitePlan): KnownSite[] =>
  peers.filter(({ dialOnly }) => !dialOnly).map(knownSite);

/** Of sites that share a locator, the one whose instance the message names. */
export function addresseeOf(datagram: Datagram, controls: readonly ControlPlane[]): ControlPlane | undefined {
  const there = controls.filter(({ plan }) =>
    plan.settings.rlocs.some((rloc) => sameAddress(rloc, datagram.to.address)),
  );
  if (there.length <= 1) return there[0];
  const outer = readControl(datagram.bytes);
  const message = outer?.type === 'ecm' ? readControl(outer.payload) : outer;
  const instance = message?.type === 'ecm' ? undefined : message?.records[0]?.eid.instance;
  return there.find(({ plan }) => sendsInto(plan.site).includes(instance ?? -1)) ?? there[0];
}

/** One site's ITR and ETR on real sockets. Without a map-server, the mappings come from the topology. */
export class ControlPlane {
  readonly itr: Itr;
  readonly etr: Etr;
  plan: SitePlan;
  malformedMessages = 0;
  readonly #parts: ControlPlaneParts;
  /** The ITR and ETR read these at each use, so a new key is written into them. */
  readonly #mapServers: readonly MapServerAccess[];
  /** As the ITR has them. Equal new ones would only cost it its tunnels. */
  #settings: SiteSettings;
  #locators: LocatorWatch;
  #hasNews = false;
  #mtuCheckedAt = performance.now();
  /** For each map-server, when to complain if it is still not in order. Infinite once that has been done. */
  readonly #complainAt: number[] = [];

  constructor(parts: ControlPlaneParts) {
    const { plan, sockets } = parts;
    const { site, settings } = plan;
    const environment: Environment = {
      now: () => performance.now(),
      random: () => randomInt(2 ** 32),
      send: sockets.send,
    };
    this.plan = plan;
    this.#parts = parts;
    this.#mapServers = plan.mapServers.map((server) => ({ ...server }));
    this.#settings = settings;
    this.#locators = new LocatorWatch(site.rlocs, parts.log);
    const common = {
      site: { settings, rlocs: site.rlocs },
      environment,
      mapServer: this.#mapServers,
      knownSites: knownSites(plan),
      port: sockets.port,
    };
    this.itr = new Itr({
      ...common,
      mappings: staticMappings(plan),
      fallbackMappings: fallbackMappings(plan),
      subscribeAs: `router ${site.name}`,
      underlay: parts.underlay,
      pathProbing: parts.pathProbing,
      onNews: () => {
        this.#hasNews = true;
      },
    });
    this.etr = new Etr({
      ...common,
      onSignals: (report) => this.itr.hear(report),
      onAccepted: parts.onAccepted,
      onServerBack: () => this.itr.refreshMappings(),
      eidAt: (rloc) => this.itr.eidAt(rloc),
    });
  }

  /** What the plan leaves as it was keeps its tunnels. */
  configure(plan: SitePlan): void {
    const { site, settings, mapServers } = plan;
    const former = this.plan;
    this.plan = plan;
    for (const [index, server] of this.#mapServers.entries()) Object.assign(server, mapServers[index]);
    // A reload of an unchanged file gives the very same objects.
    if (
      plan.peers.length !== former.peers.length ||
      plan.peers.some((peer, at) => peer !== former.peers[at])
    ) {
      this.itr.replaceMappings(staticMappings(plan), fallbackMappings(plan));
      this.itr.replaceKnownSites(knownSites(plan));
    }
    this.itr.refreshMappings();
    // A tunnel to a dialOnly peer frames its messages differently, so that change needs new tunnels too.
    const wasDialOnly = new Map(former.peers.map(({ name, dialOnly }) => [name, dialOnly]));
    const hasTurned = plan.peers.some(({ name, dialOnly }) => wasDialOnly.get(name) === !dialOnly);
    if (hasTurned || !isDeepStrictEqual([settings, site.rlocs], [former.settings, former.site.rlocs])) {
      this.#settings = settings;
      this.#locators = new LocatorWatch(site.rlocs, this.#parts.log);
      this.etr.accept(settings);
      this.#announce(site.rlocs);
    } else if (!isDeepStrictEqual(mapServers, former.mapServers)) {
      this.etr.advertise({ settings: this.#settings, rlocs: this.#locators.rlocs });
    }
    this.itr.recheckPaths();
  }

  receive(datagram: Datagram): void {
    if (!this.itr.receive(datagram) || !this.etr.receive(datagram)) this.malformedMessages++;
    this.#passOnNews();
  }

  tick(now: number): void {
    // An RLOC that is down is neither sent from nor offered to peers.
    if (this.#locators.check(now)) this.#announce(this.#locators.rlocs);
    this.itr.tick();
    this.etr.tick();
    if (now - this.#mtuCheckedAt >= MTU_RECHECK_MS) {
      this.#mtuCheckedAt = now;
      this.itr.updateMtus();
    }
    this.#watchMapServers(now);
    this.#passOnNews();
  }

  whyNotReady(): string | undefined {
    const { site, mapServers } = this.plan;
    if (this.etr.registered) return undefined;
    const servers = mapServers.map(({ endpoint }) => formatUdpEndpoint(endpoint)).join(' and ');
    const subject =
      mapServers.length > 1 ? `the map-servers at ${servers} have` : `the map-server at ${servers} has`;
    return `${subject} not confirmed the registration of site ${site.name}`;
  }

  #announce(rlocs: RouterSite['rlocs']): void {
    const site = { settings: this.#settings, rlocs };
    this.itr.configure(site);
    this.etr.advertise(site);
  }

  /** A map-server answers nothing that it refuses, so silence is the only sign. Each outage is logged once. */
  #watchMapServers(now: number): void {
    const { log } = this.#parts;
    for (const [index, { endpoint, isRegistered, isAnswering }] of this.etr.mapServers.entries()) {
      const server = (): string => `the map-server at ${formatUdpEndpoint(endpoint)}`;
      const complainAt = this.#complainAt[index] ?? now + CONFIRMATION_PATIENCE_MS;
      this.#complainAt[index] = complainAt;
      if (isRegistered && isAnswering) {
        if (complainAt === NEVER) log.info(`${server()} answers, and has the site's registration`);
        this.#complainAt[index] = now + CONFIRMATION_PATIENCE_MS;
      } else if (now >= complainAt) {
        this.#complainAt[index] = NEVER;
        const fault = isRegistered
          ? 'has stopped answering'
          : `has not confirmed the registration of site ${this.plan.site.name}`;
        log.warn(`${server()} ${fault}: check that it runs at that address, and see its log for a refusal`);
      }
    }
  }

  #passOnNews(): void {
    if (!this.#hasNews) return;
    this.#hasNews = false;
    this.#parts.onNews();
  }
}
