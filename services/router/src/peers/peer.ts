import type { Address } from '@underpass/codecs';
import type { Tunnel } from '@underpass/dataplane';
import { type InstancePrefix, Liveness, type PeerMonitor, type RouteOptions } from '@underpass/mapping';
import type { Site } from '@underpass/topology';
import { Drops, Totals } from '../counters.ts';
import { Health } from './health.ts';

/** Another site of the file, as one served site sees it. It lasts for as long as its name does. */
export class Peer {
  site: Site;
  /** For each instance that the two share, the route to this site whatever a frame's destination. */
  routes = new Map<number, RouteOptions & { readonly toward: InstancePrefix }>();
  /** As the file has them, or as the map-server last gave them. */
  locators: readonly Address[] = [];
  /** The tunnel of the latest packet to it, if there has been one since the last round of probes. */
  lastTunnel: Tunnel | undefined;
  /** Undefined while no tunnel to it can be made. `lookups` then stands in, and each round is a miss. */
  monitor: PeerMonitor | undefined;
  readonly lookups = new Liveness();
  readonly sent = new Totals();
  readonly received = new Totals();
  readonly drops = new Drops();
  readonly health = new Health();

  constructor(site: Site) {
    this.site = site;
  }

  get liveness(): Liveness {
    return this.monitor?.liveness ?? this.lookups;
  }

  /** The tunnel that its traffic takes, or would take. */
  get tunnel(): Tunnel | undefined {
    return this.lastTunnel ?? this.monitor?.tunnel();
  }
}
