import { Arena } from '@underpass/dataplane';
import { announceReplacedSites, type Fabric } from '@underpass/fabric';
import { Problem } from '@underpass/service-kit';
import type { ServiceContext } from '@underpass/testbed-runtime';
import type { Topology } from '@underpass/topology';
import { linkFrom, longestDelayMs } from '@underpass/underlay';
import { TrafficCounters } from './counters.ts';
import { HostTable } from './hosts/host-table.ts';
import { Ledger } from './ledger.ts';
import { RecentJourneys } from './packets/recent.ts';
import { checkedRoute, type Route, type RouteRequest } from './route.ts';

/** What packets, replays, flows and hosts share. */
export class Traffic {
  /** Whoever uses it resets it first, and is done before the next `await`. */
  readonly arena = new Arena();
  readonly ledger: Ledger;
  readonly counters: TrafficCounters;
  readonly journeys = new RecentJourneys();
  readonly hosts: HostTable;
  readonly #context: ServiceContext;
  #longestDelayMs = 0;

  constructor(context: ServiceContext) {
    this.#context = context;
    this.ledger = new Ledger(context.fabric, (message) => this.hosts.deliverFrames(message));
    this.counters = new TrafficCounters(context.metrics, this.ledger);
    this.hosts = new HostTable(context, {
      onReplacement: () => announce(),
      onDrop: (site, reason) => this.counters.droppedAt(site, reason),
    });
    const announce = announceReplacedSites(context.fabric, this.ledger.inboxName, () =>
      this.hosts.replacedSites(),
    );
    this.#noteDelays(context.topology.current);
    context.topology.onChange((next, previous) => {
      this.#noteDelays(next);
      // Packets may still be settled after their site has gone, so a site that is new starts afresh too.
      this.counters.keepPathsAmong((site) => next.sites.has(site) && previous.sites.has(site));
    });
    context.onClose(() => this.ledger.close());
  }

  get fabric(): Fabric {
    return this.#context.fabric;
  }

  get topology(): Topology {
    return this.#context.topology.current;
  }

  /** Throws a Problem unless traffic can start on this route now. */
  route(request: RouteRequest): Route {
    const route = checkedRoute(this.topology, request);
    if (!this.#context.fabric.connected) throw new Problem(503, 'nothing was sent: the broker is away');
    return route;
  }

  /** The delay of the route's link, with its queue, or, if its addresses will decide which that is, of the slowest. */
  delayOn({ from, to }: RouteRequest): number {
    if (to === undefined || this.#longestDelayMs === 0) return this.#longestDelayMs;
    return longestDelayMs(this.topology.linkFrom(from, to));
  }

  #noteDelays(topology: Topology): void {
    this.#longestDelayMs = topology.links
      .flatMap((link) => link.between.map((sender) => linkFrom(link, sender)))
      .reduce((longest, link) => Math.max(longest, longestDelayMs(link)), 0);
  }
}
