import { randomInt } from 'node:crypto';
import type { Address } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import { PLANES, type PlaneName, type SiteSettings, type TunnelOptions } from '@underpass/dataplane';
import { versionOf } from '@underpass/linux';
import { type Environment, Etr, Itr, knownSite, type MapServerAccess, recordsOf } from '@underpass/mapping';
import type { Log } from '@underpass/service-kit';
import { formatUdpEndpoint, parseUdpEndpoint, type Site, type Topology } from '@underpass/topology';
import { mappingSite } from './site.ts';
import type { ControlSockets } from './underlay/control-sockets.ts';
import { LocatorWatch } from './underlay/locator-watch.ts';
import { ASSUMED_MTU, pathMtu } from './underlay/path-mtu.ts';
import type { SendingSockets } from './underlay/sending-sockets.ts';

/** The kernel forgets a lowered path MTU after a while, and routes change. */
const MTU_RECHECK_MS = 30_000;
/** Time for a few Map-Registers. */
const CONFIRMATION_PATIENCE_MS = 5000;
/** NVGRE takes its FlowID from the source port, and Linux accepts only one key. */
const FIXED_FLOW_ID = [0];

export interface MapServer extends MapServerAccess {
  readonly timeoutMs: number;
}

export function mapServerOf({ mapServer }: Topology, site: Site): MapServer | undefined {
  if (mapServer.listen === undefined) return undefined;
  if (!site.key)
    throw new Error(`site ${site.name} needs a key in the topology, to register with the map-server`);
  const endpoint = parseUdpEndpoint(mapServer.listen);
  if (!site.rlocs.some(({ address }) => address.length === endpoint.address.length)) {
    const family = `IPv${versionOf(endpoint.address)}`;
    throw new Error(
      `site ${site.name} needs an ${family} RLOC, to reach the map-server at ${mapServer.listen}`,
    );
  }
  const { algorithm, multipleDataPlanes, registrationTimeout, ttlMinutes } = mapServer;
  return {
    endpoint,
    key: site.key.bytes(),
    algorithm,
    multipleDataPlanes,
    timeoutMs: registrationTimeout * 1000,
    ttlMinutes,
    wallClock: Date.now,
  };
}

export interface ControlPlaneParts {
  readonly site: Site;
  readonly settings: SiteSettings;
  readonly peers: readonly Site[];
  readonly mapServer: MapServer | undefined;
  readonly sockets: ControlSockets;
  /** By IP version. */
  readonly sendingSockets: ReadonlyMap<number, SendingSockets>;
  readonly log: Log;
}

/** The site's ITR and ETR on real sockets. Without a map-server, the mappings come from the topology. */
export class ControlPlane {
  readonly itr: Itr;
  readonly etr: Etr;
  malformedMessages = 0;
  /** Packets that wait may now have a tunnel. */
  onNews: () => void = () => {};
  readonly #parts: ControlPlaneParts;
  readonly #locators: LocatorWatch;
  #hasNews = false;
  #mtuCheckedAt = performance.now();
  #complainAt = performance.now() + CONFIRMATION_PATIENCE_MS;

  constructor(parts: ControlPlaneParts) {
    const { site, settings, peers, mapServer, sockets } = parts;
    const environment: Environment = {
      now: () => performance.now(),
      random: () => randomInt(2 ** 32),
      send: sockets.send,
    };
    const common = {
      site: { settings, rlocs: site.rlocs },
      environment,
      mapServer,
      knownSites: peers.map(knownSite),
      port: sockets.port,
    };
    this.#parts = parts;
    this.#locators = new LocatorWatch(site.rlocs, parts.log);
    this.itr = new Itr({
      ...common,
      mappings: mapServer ? [] : peers.flatMap((peer) => recordsOf(mappingSite(peer))),
      subscribeAs: `router ${site.name}`,
      underlay: (destination, plane) => this.#underlay(destination, plane),
      onNews: () => {
        this.#hasNews = true;
      },
    });
    this.etr = new Etr({
      ...common,
      onSignals: (report) => this.itr.hear(report),
      onServerBack: () => this.itr.refreshMappings(),
      eidAt: (rloc) => this.itr.eidAt(rloc),
    });
    sockets.onDatagram = (datagram) => {
      if (!this.itr.receive(datagram) || !this.etr.receive(datagram)) this.malformedMessages++;
      this.#passOnNews();
    };
  }

  tick(now: number): void {
    this.#followLocators(now);
    this.itr.tick();
    this.etr.tick();
    if (now - this.#mtuCheckedAt >= MTU_RECHECK_MS) {
      this.#mtuCheckedAt = now;
      this.itr.recheckPaths();
    }
    this.#watchRegistration(now);
    this.#passOnNews();
  }

  whyNotReady(): string | undefined {
    const { site, mapServer } = this.#parts;
    if (!mapServer || this.etr.registered) return undefined;
    const server = formatUdpEndpoint(mapServer.endpoint);
    return `the map-server at ${server} has not confirmed the registration of site ${site.name}`;
  }

  /** An RLOC that is down is neither sent from nor offered to peers. */
  #followLocators(now: number): void {
    const rlocs = this.#locators.check(now);
    if (!rlocs) return;
    const site = { settings: this.#parts.settings, rlocs };
    this.itr.configure(site);
    this.etr.advertise(site);
  }

  /** A map-server answers nothing that it refuses, so silence is the only sign. Each spell is logged once. */
  #watchRegistration(now: number): void {
    const reason = this.whyNotReady();
    if (reason === undefined) {
      this.#complainAt = now + CONFIRMATION_PATIENCE_MS;
    } else if (now >= this.#complainAt) {
      this.#complainAt = Number.POSITIVE_INFINITY;
      this.#parts.log.warn(`${reason}: check that it runs at that address, and see its log for a refusal`);
    }
  }

  #passOnNews(): void {
    if (!this.#hasNews) return;
    this.#hasNews = false;
    this.onNews();
  }

  #underlay(destination: Address, plane: PlaneName): Pick<TunnelOptions, 'mtu' | 'sourcePorts' | 'gte'> {
    const ports = this.#parts.sendingSockets.get(versionOf(destination))?.udp.keys() ?? [];
    return {
      mtu: pathMtu(destination) ?? ASSUMED_MTU,
      sourcePorts: PLANES[plane].protocol === Protocol.gre ? FIXED_FLOW_ID : [...ports],
      gte: { socket: true },
    };
  }
}
