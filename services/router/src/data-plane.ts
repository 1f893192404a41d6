import type { Arena, SiteSettings } from '@underpass/dataplane';
import { type Device, type Watch, watch } from '@underpass/linux';
import type { Log } from '@underpass/service-kit';
import type { Site } from '@underpass/topology';
import type { ControlPlane } from './control-plane.ts';
import type { Counters } from './counters.ts';
import { Inbound } from './overlay/inbound.ts';
import { Outbound } from './overlay/outbound.ts';
import { RecentPackets } from './overlay/too-big.ts';
import { GteClients } from './underlay/gte-client.ts';
import { GteServer } from './underlay/gte-server.ts';
import { bindingsOf, ListeningSockets } from './underlay/listening-sockets.ts';
import { Receiver } from './underlay/receiver.ts';
import { Sender } from './underlay/sender.ts';
import type { SendingSockets } from './underlay/sending-sockets.ts';
import type { TlsCredentials } from './underlay/tls.ts';

export interface DataPlaneParts {
  readonly arena: Arena;
  readonly device: Device;
  readonly site: SiteSettings;
  readonly peers: readonly Site[];
  readonly control: ControlPlane;
  readonly sendingSockets: ReadonlyMap<number, SendingSockets>;
  readonly tls: TlsCredentials | undefined;
  readonly offload: boolean;
  readonly counters: Counters;
  readonly log: Log;
}

/** Joins the device to the sockets, in both directions, on Node's event loop. */
export class DataPlane {
  readonly inbound: Inbound;
  readonly outbound: Outbound;
  readonly sender: Sender;
  readonly #parts: DataPlaneParts;
  readonly #gteServer: GteServer;
  readonly #gteClients: GteClients;
  readonly #deviceOffloads: readonly string[];
  #listening: ListeningSockets | undefined;
  readonly #watches: Watch[] = [];

  constructor(parts: DataPlaneParts) {
    const { arena, device, site, peers, control, tls, offload, counters, log } = parts;
    const floodList = peers.flatMap(({ eids, instance }) =>
      eids.slice(0, 1).map((eid) => ({ ...eid, instance })),
    );
    const common = { arena, device, site, counters, log, recent: new RecentPackets(arena) };
    this.#parts = parts;
    this.#deviceOffloads = offload ? device.enableOffloads() : [];
    this.inbound = new Inbound({ ...common, etr: control.etr, merge: offload });
    this.#gteServer = new GteServer(this.inbound, counters, log);
    this.#gteClients = new GteClients({ ...common, tls, read: this.#gteServer.read });
    this.sender = new Sender({
      ...common,
      sockets: parts.sendingSockets,
      gso: offload,
      onDrop: (_tunnel, reason, packets) => counters.drop(reason, packets),
      onUnreachable: () => {},
    });
    const exits = { sender: this.sender, streams: this.#gteClients };
    this.outbound = new Outbound({ ...common, ...exits, itr: control.itr, floodList });
    control.onNews = () => this.outbound.retryWaiting();
  }

  /** `fail` is called if it cannot go on. */
  async start(fail: (error: Error) => void): Promise<void> {
    const { arena, device, site, offload, tls, counters } = this.#parts;
    if (site.planes.includes('gte'))
      for (const address of site.rlocs) await this.#gteServer.listen(address, tls);
    const receiver = new Receiver(arena, this.inbound, counters);
    this.#listening = new ListeningSockets({
      gro: offload,
      onReadable: (socket) => receiver.receive(socket),
      onFailure: fail,
    });
    this.#listening.open(bindingsOf(site));
    const onRemoved = (): void => fail(new Error(`the device ${device.name} was removed`));
    this.#watches.push(watch(device.fd, () => this.outbound.readDevice(), onRemoved));
  }

  tick(now: number): void {
    this.inbound.tick(now);
    this.outbound.tick(now);
    this.#parts.arena.reset();
    this.sender.takeErrors();
  }

  offloads(): Record<string, boolean> {
    return {
      checksum: this.#deviceOffloads.includes('checksum'),
      tso: this.#deviceOffloads.includes('tso'),
      uso: this.#deviceOffloads.includes('uso'),
      'udp-gso': this.sender.gso,
      'udp-gro': this.#listening?.gro ?? false,
    };
  }

  socketDrops(): number {
    return this.#listening?.drops ?? 0;
  }

  async stop(): Promise<void> {
    for (const watched of this.#watches) watched.close();
    this.#listening?.keepOnly([]);
    this.#gteClients.close();
    await this.#gteServer.close();
  }
}
