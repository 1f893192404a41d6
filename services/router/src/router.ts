import { isDeepStrictEqual } from 'node:util';
import { Arena } from '@underpass/dataplane';
import { Device } from '@underpass/linux';
import { type Endpoint, TICK_MS } from '@underpass/mapping';
import { messageOf, Reloader, Shell } from '@underpass/service-kit';
import { describeChanges, type Topology } from '@underpass/topology';
import { addresseeOf } from './control-plane.ts';
import { HostNames } from './host-names.ts';
import { reportMetrics } from './metrics.ts';
import { Pacer } from './pacer.ts';
import { peersOf, planSite, type ServedSite, type SitePlan } from './plan.ts';
import { SiteRouter } from './site-router.ts';
import { ControlSockets } from './sockets/control-sockets.ts';
import { ensureLoopback, untilBindable } from './sockets/host-addresses.ts';
import { Listeners } from './sockets/listeners.ts';
import { OneToOneNat } from './sockets/nat.ts';
import { serveStatus } from './status.ts';

/** Room for a full `recvmmsg`, its copies and its merged packets. Pages that are never reached cost nothing. */
const ARENA_BYTES = 16 * 1024 * 1024;

export interface RouterOptions {
  /** Reads the file, at the start and at each SIGHUP. It awaits `between` between its long steps. */
  readonly load: (between?: () => Promise<void>) => Promise<Topology>;
  /** Where the files that the topology names are. */
  readonly folder: string;
  readonly sites: readonly ServedSite[];
  /** Of the devices. Unless given, it follows from the underlay's. */
  readonly mtu?: number | undefined;
  /** Whether to use the kernel's offloads, where it has them. */
  readonly offload: boolean;
  /** For status, health and metrics. */
  readonly host: string;
  readonly port: number;
  /** Called if the router cannot go on. It must still be closed. */
  readonly onFailure: (error: Error) => void;
}

export interface RunningRouter {
  readonly url: string;
  readonly sites: readonly { readonly name: string; readonly device: string; readonly mtu: number }[];
  close(): Promise<void>;
}

export async function startRouter(options: RouterOptions): Promise<RunningRouter> {
  const shell = new Shell({ service: 'router', host: options.host, port: options.port });
  const router = new Router(shell, options);
  try {
    await router.start();
    const sites = router.sites.map(({ name, state: { device } }) => ({
      name,
      device: device.name,
      mtu: device.mtu,
    }));
    return { url: await shell.listen(), sites, close: () => shell.close() };
  } catch (error) {
    await shell.close();
    throw error;
  }
}

const endpointsOf = ({ mapServers }: SitePlan): Endpoint[] => mapServers.map(({ endpoint }) => endpoint);

/** The served sites, and the sockets that they share. Each part is closed with the shell. */
class Router {
  readonly sites: SiteRouter[] = [];
  readonly #shell: Shell;
  readonly #options: RouterOptions;
  readonly #reloader: Reloader;
  readonly #nat = new OneToOneNat();
  readonly #pacer = new Pacer();
  readonly #names: HostNames;
  /** A name has resolved to other addresses than the plans in force have. */
  #hasNewAddresses = false;
  #listeners: Listeners | undefined;
  #topology: Topology | undefined;
  /** Sockets are opened and closed by one task at a time. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(shell: Shell, options: RouterOptions) {
    this.#shell = shell;
    this.#options = options;
    this.#reloader = new Reloader(shell.log, () => this.#inTurn(() => this.#reload()));
    this.#names = new HostNames(shell.log, () => {
      this.#hasNewAddresses = true;
    });
  }

  start(): Promise<void> {
    return this.#inTurn(() => this.#assemble());
  }

  #inTurn<Result>(task: () => Promise<Result>): Promise<Result> {
    const done = this.#turn.then(task);
    this.#turn = done.catch(() => {});
    return done;
  }

  async #assemble(): Promise<void> {
    const { sites } = this;
    const shell = this.#shell;
    const { log, metrics } = shell;
    const { offload, mtu, onFailure } = this.#options;
    const topology = await this.#options.load();
    const plans = await this.#resolveAndPlan(topology);
    const arena = new Arena(ARENA_BYTES);
    const planned = plans.map((plan) => {
      const device = new Device(plan.device.name, plan.device.kind, arena);
      shell.onClose(() => device.close());
      return { plan, device };
    });
    const nat = this.#nat;
    nat.learn(plans.flatMap(({ site }) => site.rlocs));
    const rlocs = plans.flatMap(({ settings }) => settings.rlocs.map((rloc) => nat.bindOf(rloc)));
    ensureLoopback(log);
    await shell.bind();
    await untilBindable(rlocs, log);

    const sockets = new ControlSockets(rlocs, plans.flatMap(endpointsOf), nat);
    shell.onClose(() => this.#listeners?.keepOnly([]) ?? sockets.keepOnly([]));
    await sockets.open(rlocs);
    const onAccepted = (): void =>
      void this.#inTurn(() => this.#closeUnused()).catch((error) => log.warn(messageOf(error)));
    for (const { plan, device } of planned) {
      const siteLog = planned.length > 1 ? log.child({ site: plan.site.name }) : log;
      const site = new SiteRouter({
        arena,
        device,
        plan,
        sockets,
        nat,
        pacer: this.#pacer,
        mtu,
        offload,
        drops: metrics.drops,
        log: siteLog,
        onAccepted,
      });
      sites.push(site);
      shell.onClose(() => site.close());
      shell.addReadinessCheck(() => site.whyNotReady());
    }
    const listeners = new Listeners({
      arena,
      sites,
      control: sockets,
      nat,
      gro: offload,
      // The kernel answers a ping or a SYN within the write, so the answer need not wait for the event loop.
      onLone: (index) => sites[index]?.outbound.readDevice(),
      log,
      onFailure,
    });
    this.#listeners = listeners;
    await this.#putInForce(topology, plans);

    const controls = sites.map(({ control }) => control);
    sockets.onDatagram = (datagram) => addresseeOf(datagram, controls)?.receive(datagram);
    for (const site of sites) site.start(onFailure);
    this.#pacer.isForwarding = true;
    reportMetrics(metrics, sites, listeners.sockets);
    serveStatus(shell, { sites, sockets: listeners.sockets, reloader: this.#reloader });
    const timer = setInterval(() => {
      const now = performance.now();
      for (const site of sites) site.tick(now);
      this.#followNames(now);
    }, TICK_MS);
    shell.onClose(async () => {
      clearInterval(timer);
      await this.#reloader.close();
      await this.#turn;
    });
  }

  /** Returns what has changed. */
  async #reload(): Promise<string | undefined> {
    const [former, topology] = [this.#topology, await this.#options.load(this.#pacer.letPacketsPass)];
    await this.#pacer.letPacketsPass();
    const plans = await this.#resolveAndPlan(topology);
    for (const [index, plan] of plans.entries()) {
      const before = this.sites[index]?.state.plan ?? plan;
      if (isDeepStrictEqual(endpointsOf(plan), endpointsOf(before))) continue;
      const key = plan.site.dialOnly === before.site.dialOnly ? 'mapServer.listen' : 'dialOnly';
      throw new Error(`${key} has changed, which takes a restart`);
    }
    await this.#putInForce(topology, plans);
    await this.#pacer.letPacketsPass();
    return former && describeChanges(former, topology);
  }

  async #resolveAndPlan(topology: Topology): Promise<SitePlan[]> {
    const own = this.#options.sites.map(({ name }) => topology.site(name));
    await this.#names.resolve(
      own,
      own.flatMap((site) => peersOf(topology, site)),
    );
    return this.#plan(topology);
  }

  #plan(topology: Topology): Promise<SitePlan[]> {
    const { sites, folder } = this.#options;
    this.#hasNewAddresses = false;
    return Promise.all(sites.map((served) => planSite(topology, folder, this.#names, served)));
  }

  /** While a peer is not up, either end may have moved. So the names of both are resolved again. */
  #followNames(now: number): void {
    for (const { state } of this.sites) {
      for (const { site, health } of this.#names.isEmpty ? [] : state.peers.all) {
        if (health.judgement.state === 'up') continue;
        this.#names.refresh(site, now);
        this.#names.refresh(state.plan.site, now);
      }
    }
    if (!this.#hasNewAddresses) return;
    this.#hasNewAddresses = false;
    this.#inTurn(
      async () => this.#topology && this.#putInForce(this.#topology, await this.#plan(this.#topology)),
    ).catch((error) =>
      this.#shell.log.error(`cannot use the new addresses, so the old ones stay: ${messageOf(error)}`),
    );
  }

  /** All that can fail comes first, and only adds. So a failure is undone by dropping what the old plans do not want. */
  async #putInForce(topology: Topology, plans: readonly SitePlan[]): Promise<void> {
    const changes = this.sites.map((site, index) => ({ site, plan: plans[index] ?? site.state.plan }));
    try {
      this.#nat.learn(plans.flatMap(({ site }) => site.rlocs));
      await this.#listeners?.open(plans);
      for (const { site, plan } of changes) await site.prepare(plan);
    } catch (error) {
      this.#nat.learn(this.sites.flatMap(({ state }) => state.plan.site.rlocs));
      for (const site of this.#topology ? this.sites : []) await site.commit(site.state.plan);
      await this.#closeUnused();
      throw error;
    }
    for (const { site, plan } of changes) {
      await site.commit(plan);
      const runner = { router: site.name, tap: site.state.device.kind === 'tap' };
      for (const line of topology.warnings(runner, this.#topology)) this.#shell.log.warn(line);
    }
    this.#topology = topology;
    this.#names.keepOnly(topology.sites.values());
    await this.#closeUnused();
  }

  async #closeUnused(): Promise<void> {
    await this.#listeners?.keepOnly(
      this.sites.map(({ inbound, state }) => ({ settings: inbound.accepted, tls: state.plan.tls })),
    );
  }
}
