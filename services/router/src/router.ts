import { isDeepStrictEqual } from 'node:util';
import { Arena } from '@underpass/dataplane';
import { Device } from '@underpass/linux';
import { TICK_MS } from '@underpass/mapping';
import { messageOf, Reloader, Shell } from '@underpass/service-kit';
import type { Topology } from '@underpass/topology';
import { addresseeOf } from './control-plane.ts';
import { reportMetrics } from './metrics.ts';
import { planSite, type ServedSite, type SitePlan } from './plan.ts';
import { SiteRouter } from './site-router.ts';
import { ControlSockets } from './sockets/control-sockets.ts';
import { Entrances } from './sockets/entrances.ts';
import { ensureLoopback, untilBindable } from './sockets/host-addresses.ts';
import { serveStatus } from './status.ts';

/** Room for a full `recvmmsg`, its copies and its merged packets. Pages that are never reached cost nothing. */
const ARENA_BYTES = 16 * 1024 * 1024;

export interface RouterOptions {
  /** Reads the file: at the start, and at each SIGHUP. */
  readonly load: () => Promise<Topology>;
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

/** The served sites, and the sockets that they share. Each part is closed with the shell. */
class Router {
  readonly sites: SiteRouter[] = [];
  readonly #shell: Shell;
  readonly #options: RouterOptions;
  readonly #reloader: Reloader;
  #entrances: Entrances | undefined;
  #topology: Topology | undefined;
  /** Sockets are opened and closed by one task at a time. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(shell: Shell, options: RouterOptions) {
    this.#shell = shell;
    this.#options = options;
    this.#reloader = new Reloader(shell.log, () => this.#inTurn(() => this.#reload()));
  }

  start(): Promise<void> {
    return this.#inTurn(() => this.#assemble());
  }

  #inTurn(task: () => Promise<void>): Promise<void> {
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
    const arena = new Arena(ARENA_BYTES);
    const planned = this.#options.sites.map((served) => {
      const plan = planSite(topology, this.#options.folder, served);
      const device = new Device(served.device.name, served.device.kind, arena);
      shell.onClose(() => device.close());
      return { plan, device };
    });
    const plans = planned.map(({ plan }) => plan);
    const rlocs = plans.flatMap(({ settings }) => settings.rlocs);
    ensureLoopback(log);
    await shell.bind();
    await untilBindable(rlocs, log);

    const sockets = new ControlSockets(rlocs, plans.find(({ mapServer }) => mapServer)?.mapServer?.endpoint);
    shell.onClose(() => this.#entrances?.keepOnly([]) ?? sockets.keepOnly([]));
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
    const entrances = new Entrances({
      arena,
      sites,
      control: sockets,
      gro: offload,
      // The kernel answers a ping or a SYN within the write, so the answer need not wait for the event loop.
      onLone: (index) => sites[index]?.outbound.readDevice(),
      log,
      onFailure,
    });
    this.#entrances = entrances;
    await this.#putInForce(topology, plans);

    const controls = sites.map(({ control }) => control);
    sockets.onDatagram = (datagram) => addresseeOf(datagram, controls)?.receive(datagram);
    for (const site of sites) site.start(onFailure);
    reportMetrics(metrics, sites, entrances.sockets);
    serveStatus(shell, { sites, sockets: entrances.sockets, reloader: this.#reloader });
    const timer = setInterval(() => {
      const now = performance.now();
      for (const site of sites) site.tick(now);
    }, TICK_MS);
    shell.onClose(async () => {
      clearInterval(timer);
      await this.#reloader.close();
      await this.#turn;
    });
  }

  async #reload(): Promise<void> {
    const topology = await this.#options.load();
    const plans = this.#options.sites.map((served) => planSite(topology, this.#options.folder, served));
    for (const [index, { mapServer, site }] of plans.entries()) {
      const former = this.sites[index]?.state.plan;
      if (isDeepStrictEqual(mapServer?.endpoint, former?.mapServer?.endpoint)) continue;
      const key = site.dialOnly === former?.site.dialOnly ? 'mapServer.listen' : 'dialOnly';
      throw new Error(`${key} has changed, which takes a restart`);
    }
    await this.#putInForce(topology, plans);
  }

  /** All that can fail comes first, and only adds. So a failure is undone by dropping what the old plans do not want. */
  async #putInForce(topology: Topology, plans: readonly SitePlan[]): Promise<void> {
    const changes = this.sites.map((site, index) => ({ site, plan: plans[index] ?? site.state.plan }));
    try {
      await this.#entrances?.open(plans);
      for (const { site, plan } of changes) site.prepare(plan);
    } catch (error) {
      for (const site of this.#topology ? this.sites : []) site.commit(site.state.plan);
      await this.#closeUnused();
      throw error;
    }
    for (const { site, plan } of changes) {
      site.commit(plan);
      const runner = { router: site.name, tap: site.state.device.kind === 'tap' };
      for (const line of topology.warnings(runner, this.#topology)) this.#shell.log.warn(line);
    }
    this.#topology = topology;
    await this.#closeUnused();
  }

  async #closeUnused(): Promise<void> {
    await this.#entrances?.keepOnly(
      this.sites.map(({ inbound, state }) => ({ settings: inbound.accepted, tls: state.plan.tls })),
    );
  }
}
