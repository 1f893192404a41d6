import type { PlaneName } from '@underpass/dataplane';
import {
  ControlPorts,
  type Listener,
  MAP_SERVER_ENDPOINT,
  type Parcel,
  type Stage,
  type StageHandler,
  subjectOf,
  UNTIMED,
} from '@underpass/fabric';
import { decodeSignalReport, type HoldBudget, HoldQueue, Itr } from '@underpass/mapping';
import type { ServiceContext } from '@underpass/testbed-runtime';
import { routerSite, type Site } from '@underpass/topology';
import type { Forwarder, Origin, PlaneTotals } from './forwarder.ts';
import type { PathProbes } from './path-probes.ts';

/** What the sites of one process share. */
export interface Shared {
  readonly context: ServiceContext;
  readonly stage: Stage;
  readonly forwarder: Forwarder;
  readonly probes: PathProbes;
  readonly budget: HoldBudget;
}

/** Each replica hears its answers on a port of its own, counted from here. */
const FIRST_PORT = 50_000;

/** One site's way into the tunnels: its ITR, on the fabric, and the packets that wait for it. */
export class Ingress implements Origin {
  readonly name: string;
  readonly itr: Itr;
  readonly queue: HoldQueue<Parcel>;
  readonly totals = new Map<PlaneName, PlaneTotals>();
  planes: readonly PlaneName[];
  readonly #shared: Shared;
  readonly #ports: ControlPorts;
  readonly #listeners: readonly Listener[];
  #hasNews = false;

  constructor(shared: Shared, site: Site) {
    const { context, stage, forwarder, probes } = shared;
    const { fabric, replicaIndex } = context;
    const { name } = site;
    const port = FIRST_PORT + replicaIndex;
    this.#shared = shared;
    this.name = name;
    this.planes = site.planes;
    this.queue = new HoldQueue(shared.budget);
    this.#ports = new ControlPorts(fabric, {
      site: name,
      partition: replicaIndex,
      ownPort: port,
      receive: (datagram) => this.itr.receive(datagram),
    });
    this.itr = new Itr({
      site: routerSite(site),
      environment: this.#ports,
      port,
      mapServer: {
        endpoint: MAP_SERVER_ENDPOINT,
        get key() {
          return context.siteKey(site);
        },
        wallClock: Date.now,
        onBroker: true,
      },
      subscribeAs: `${name} encapsulator ${replicaIndex}`,
      underlay: (locator, plane) => forwarder.directory.underlay(name, locator, plane),
      pathProbing: {
        holdsPackets: true,
        send: (tunnel, done) =>
          void probes
            .send(tunnel, name, forwarder.directory.receiverOf(tunnel))
            .then((result) => fabric.guard(() => done(result))),
      },
      onNews: () => this.#noteNews(),
    });
    this.#ports.bind(site.rlocs.map(({ address }) => address));
    const signals = fabric.subscribe(subjectOf('signals', name), (bytes) => {
      const report = decodeSignalReport(bytes);
      if (report) this.itr.hear(report);
      else fabric.counters.malformed++;
    });
    this.#listeners = [this.#ports, signals, stage.listen(name, this.#take)];
  }

  stop(): void {
    for (const listener of this.#listeners) listener.stop();
    for (const { item } of this.queue.takeAll()) this.#shared.stage.abandon(item, 'no-route');
  }

  configure(site: Site): void {
    this.planes = site.planes;
    this.#ports.bind(site.rlocs.map(({ address }) => address));
    this.itr.configure(routerSite(site));
  }

  tick(): void {
    this.itr.tick();
    if (this.queue.tick()) this.#retry();
  }

  readonly #take: StageHandler = (envelope, batch) => {
    const { stage, forwarder } = this.#shared;
    if (!this.#hasNews) {
      forwarder.forward(this, envelope, batch);
      return;
    }
    // These packets might now find the mapping that older ones have waited for, and overtake them.
    const parcel = stage.setAside(envelope, batch);
    this.#retry();
    stage.resume(parcel, this.#take);
  };

  /** A burst of answers costs one pass over the queue. */
  #noteNews(): void {
    if (this.#hasNews || this.queue.packets === 0) return;
    this.#hasNews = true;
    setImmediate(() => this.#hasNews && this.#retry());
  }

  #retry(): void {
    const { stage, forwarder } = this.#shared;
    this.#hasNews = false;
    for (const { item, deadline } of this.queue.takeAll()) {
      item.envelope.heldMs = UNTIMED;
      stage.resume(item, (envelope, batch) => forwarder.forward(this, envelope, batch, deadline));
    }
  }
}
