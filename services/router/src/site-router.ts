import type { Address } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import { type Arena, PLANES } from '@underpass/dataplane';
import { type Device, type Watch, watch } from '@underpass/linux';
import type { DropCounter, Log } from '@underpass/service-kit';
import type { Site } from '@underpass/topology';
import { ControlPlane } from './control-plane.ts';
import { Counters } from './counters.ts';
import { DeviceKeeper } from './overlay/device-keeper.ts';
import { Inbound } from './overlay/inbound.ts';
import { MacTable } from './overlay/mac-table.ts';
import { Outbound } from './overlay/outbound.ts';
import { SourceCheck } from './overlay/source-check.ts';
import { RecentPackets } from './overlay/too-big.ts';
import type { Pacer } from './pacer.ts';
import { PeerTable } from './peers/peer-table.ts';
import { Prober } from './peers/prober.ts';
import { PeerWatch } from './peers/watch.ts';
import type { SitePlan } from './plan.ts';
import { locatorOf } from './site.ts';
import type { SiteState } from './site-state.ts';
import type { ControlSockets } from './sockets/control-sockets.ts';
import { Exits } from './sockets/exits.ts';
import { GteConnection } from './sockets/gte-connection.ts';
import type { OneToOneNat } from './sockets/nat.ts';
import { ASSUMED_MTU, pathMtu } from './sockets/path-mtu.ts';

export interface SiteRouterParts {
  readonly arena: Arena;
  readonly device: Device;
  readonly plan: SitePlan;
  readonly sockets: ControlSockets;
  readonly nat: OneToOneNat;
  readonly pacer: Pacer;
  /** Of the device. Unless given, it follows from the underlay's. */
  readonly mtu: number | undefined;
  readonly offload: boolean;
  readonly drops: DropCounter;
  readonly log: Log;
  /** What the site accepts has changed, and with it the sockets that it needs. */
  readonly onAccepted: () => void;
}

/** One site: it joins its device to the tunnels, in both directions, on Node's event loop. */
export class SiteRouter {
  readonly name: string;
  readonly state: SiteState;
  readonly control: ControlPlane;
  readonly exits: Exits;
  readonly inbound: Inbound;
  readonly outbound: Outbound;
  readonly peerWatch: PeerWatch;
  readonly deviceOffloads: readonly string[];
  readonly #prober: Prober;
  readonly #arena: Arena;
  #deviceWatch: Watch | undefined;

  constructor(parts: SiteRouterParts) {
    const { arena, device, plan, nat, offload, log } = parts;
    const counters = new Counters((reason, packets) => parts.drops.add(this.name, reason, packets));
    const keeper = new DeviceKeeper(device, plan, parts.mtu, parts.pacer, log);
    const state: SiteState = {
      plan,
      device,
      nat,
      keeper,
      peers: new PeerTable(),
      macs: new MacTable(),
      counters,
      log,
    };
    const recent = new RecentPackets(arena);
    this.name = plan.site.name;
    this.state = state;
    this.#arena = arena;
    this.deviceOffloads = offload ? device.enableOffloads() : [];
    state.peers.configure(plan);

    const exits = new Exits({
      arena,
      recent,
      counters,
      log,
      nat,
      hostOf: (tunnel) =>
        state.peers
          .reachedBy(tunnel)
          ?.site.rlocs.find(({ address }) => sameAddress(address, locatorOf(tunnel)))?.host,
      gso: offload,
      peers: state.peers,
      onDrop: (tunnel, reason, packets) => {
        if (!this.#prober.uses(tunnel)) counters.drop(reason, packets, state.peers.reachedBy(tunnel));
        this.peerWatch.hearOfLoss(tunnel, reason);
      },
      onUnreachable: (error) => this.peerWatch.hearUnreachable(error),
      onStreamError: (tunnel, error) => this.peerWatch.hearOfStream(tunnel, error),
      read: (parts) =>
        new GteConnection({ ...parts, isAccepted: false, sites: [this], warn: (line) => log.warn(line) }),
    });
    const prober = new Prober(arena, state, exits);
    this.exits = exits;
    this.#prober = prober;
    this.control = new ControlPlane({
      plan,
      log,
      sockets: parts.sockets,
      underlay: (destination, plane, source) => ({
        ...exits.optionsToward(destination, plane, this.#siteAt(destination)),
        mtu: pathMtu(destination, nat.bindOf(source)) ?? ASSUMED_MTU,
      }),
      pathProbing: {
        send: (tunnel, done) => prober.probe(tunnel, done),
        holdsPackets: false,
        canCarry: (plane) => device.kind === 'tun' || PLANES[plane].payloads.includes('ethernet'),
      },
      onNews: () => this.outbound.retryHeld(),
      onAccepted: (settings) => {
        this.inbound.accept(settings);
        parts.onAccepted();
      },
    });
    const { itr, etr } = this.control;
    const sourceCheck = new SourceCheck(state.peers, itr);
    this.inbound = new Inbound({ arena, state, etr, prober, sourceCheck, merge: offload });
    this.outbound = new Outbound({ arena, state, itr, exits, recent });
    this.peerWatch = new PeerWatch(state, itr);
  }

  /** The first half of putting a plan in force. It only adds, and if it throws, `commit` the old plan. */
  async prepare(plan: SitePlan): Promise<void> {
    this.exits.prepare(plan);
    await this.state.keeper.prepare(plan);
  }

  async commit(plan: SitePlan): Promise<void> {
    const { state } = this;
    if (plan !== state.plan) {
      state.plan = plan;
      for (const gone of state.peers.configure(plan)) state.macs.forget(gone);
      this.control.configure(plan);
    }
    this.exits.streams.configure({ tls: plan.tls, dialOnly: plan.site.dialOnly });
    await state.keeper.commit(plan);
  }

  /** `fail` is called if it cannot go on. */
  start(fail: (error: Error) => void): void {
    const { device } = this.state;
    const onRemoved = (): void => fail(new Error(`the device ${device.name} was removed`));
    this.#deviceWatch = watch(device.fd, () => this.outbound.readDevice(), onRemoved);
    this.control.etr.register();
  }

  tick(now: number): void {
    this.#arena.reset();
    this.exits.sender.takeErrors();
    this.state.keeper.tick();
    this.state.macs.advance(now);
    this.control.tick(now);
    this.inbound.tick(now);
    this.outbound.tick();
    this.peerWatch.tick(now);
    this.#prober.tick(now);
  }

  whyNotReady(): string | undefined {
    const { keeper, device } = this.state;
    return keeper.isUp ? this.control.whyNotReady() : `the device ${device.name} is down`;
  }

  close(): void {
    if (this.#deviceWatch) this.control.etr.withdraw();
    this.#deviceWatch?.close();
    this.exits.close();
    this.state.keeper.close();
  }

  /** A peer that has just moved is not yet in the table, but its mapping says whose locator this is. */
  #siteAt(locator: Address): Site | undefined {
    const { peers } = this.state;
    const known = peers.at(locator);
    if (known) return known.site;
    const eid = this.control.itr.eidAt(locator);
    const owner = eid && peers.ownerOf(eid.instance, eid.address, 0, eid.address.length);
    return typeof owner === 'object' ? owner.site : undefined;
  }
}
