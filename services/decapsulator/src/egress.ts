import type { Arena, Batch } from '@underpass/dataplane';
import {
  announceBreak,
  ControlPorts,
  type Envelope,
  forEachNewDrop,
  type Listener,
  MAP_SERVER_ENDPOINT,
  type Stage,
  subjectOf,
} from '@underpass/fabric';
import { Etr, encodeSignalReport } from '@underpass/mapping';
import type { ServiceContext } from '@underpass/testbed-runtime';
import { routerSite, type Site } from '@underpass/topology';
import { Receiver } from './receiver.ts';

/** What the sites of one process share. */
export interface Shared {
  readonly context: ServiceContext;
  readonly arena: Arena;
  readonly stage: Stage;
  /** What the sites that have been removed had summed. */
  readonly removed: { bytes: number };
  readonly onRegistered: () => void;
}

/** Each replica hears its Map-Notifies on a port of its own, counted from here. */
const FIRST_PORT = 51_000;

/** One site's way out of the tunnels: its ETR, on the fabric, and its receiving host. */
export class Egress {
  readonly name: string;
  readonly etr: Etr;
  readonly receiver: Receiver;
  /** Their packets have had a verdict for the piece that went missing, so they are not drops as well. */
  readonly abandoned = { 'gue-reassembly': 0, 'gte-stream': 0 };
  readonly #shared: Shared;
  readonly #ports: ControlPorts;
  readonly #inlet: Listener;

  constructor(shared: Shared, site: Site) {
    const { context, arena, stage, onRegistered } = shared;
    const { fabric, replicaIndex, topology } = context;
    const { name } = site;
    const own = routerSite(site);
    const port = FIRST_PORT + replicaIndex;
    const { registrationTimeout, ttlMinutes } = topology.current.mapServer;
    this.#shared = shared;
    this.name = name;
    this.#ports = new ControlPorts(fabric, {
      site: name,
      partition: replicaIndex,
      ownPort: port,
      isOnDuty: () => stage.owns({ site: name, partition: 0 }),
      receive: (datagram) => this.etr.receive(datagram),
    });
    this.etr = new Etr({
      site: own,
      environment: this.#ports,
      port,
      mapServer: {
        endpoint: MAP_SERVER_ENDPOINT,
        get key() {
          return context.siteKey(site);
        },
        wallClock: Date.now,
        onBroker: true,
        timeoutMs: registrationTimeout * 1000,
        ttlMinutes,
      },
      onSignals: (report) => fabric.publish(subjectOf('signals', name), encodeSignalReport(report)),
      onAccepted: (settings) => this.receiver.engine.configure(settings),
      onRegistered,
    });
    this.receiver = new Receiver(arena, name, own.settings, this.etr, (sentence) =>
      context.log.warn(`${name} ${sentence}`),
    );
    this.#ports.bind(own.settings.rlocs);
    this.#inlet = stage.listen(name, (envelope, batch) => this.#take(envelope, batch));
    this.etr.register();
  }

  /** The map-server has dropped the site's mappings already. */
  stop(): void {
    this.#inlet.stop();
    this.#ports.stop();
    this.#shared.removed.bytes += this.receiver.engine.meter.bytes;
  }

  accept(site: Site): void {
    const { settings } = routerSite(site);
    this.#ports.bind(settings.rlocs);
    this.etr.accept(settings);
  }

  tick(): void {
    const abandoned = this.receiver.engine.advance(performance.now());
    this.abandoned['gue-reassembly'] += abandoned['gue-reassembly'];
    this.abandoned['gte-stream'] += abandoned['gte-stream'];
    this.etr.tick();
  }

  #take(envelope: Envelope, batch: Batch): void {
    const { stage, context } = this.#shared;
    // A probe tests the path alone. Getting here is its answer, and it must leave no mark on the site.
    const result = envelope.probe ? batch : this.receiver.receive(envelope, batch);
    if (this.receiver.engine.takeBreak()) announceBreak(context.fabric, envelope);
    forEachNewDrop(envelope, result, (reason) => context.metrics.drops.add(this.name, reason));
    stage.forward(envelope, result, 'console');
  }
}
