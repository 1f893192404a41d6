import { Arena, PLANES, type SiteSettings } from '@underpass/dataplane';
import { Device, type DeviceKind, versionOf } from '@underpass/linux';
import { TICK_MS } from '@underpass/mapping';
import { Shell } from '@underpass/service-kit';
import type { Site, Topology } from '@underpass/topology';
import { ControlPlane, mapServerOf } from './control-plane.ts';
import { Counters } from './counters.ts';
import { DataPlane } from './data-plane.ts';
import { reportMetrics } from './metrics.ts';
import {
  activate,
  claimCompactPrefixes,
  deviceMtu,
  routePeers,
  underlayMtu,
} from './overlay/device-setup.ts';
import { compactPrefixes, needsRawSocket, peersOf, routerSettings } from './site.ts';
import { ControlSockets } from './underlay/control-sockets.ts';
import { ensureLoopback, untilBindable } from './underlay/host-addresses.ts';
import { SendingSockets } from './underlay/sending-sockets.ts';
import { readTlsCredentials } from './underlay/tls.ts';

/** Room for a full `recvmmsg`, its copies and its merged packets. Pages that are never reached cost nothing. */
const ARENA_BYTES = 16 * 1024 * 1024;

export interface RouterOptions {
  readonly topology: Topology;
  /** Where the files that the topology names are. */
  readonly folder: string;
  readonly site: string;
  readonly device: { readonly name: string; readonly kind: DeviceKind };
  /** Of the device. Unless given, it follows from the underlay's. */
  readonly mtu?: number | undefined;
  /** Whether to use the kernel's offloads, where it has them. */
  readonly offload: boolean;
  /** For health and metrics. */
  readonly host: string;
  readonly port: number;
  /** Called if the router cannot go on. It must still be closed. */
  readonly onFailure: (error: Error) => void;
}

export interface RunningRouter {
  readonly url: string;
  readonly mtu: number;
  close(): Promise<void>;
}

export async function startRouter(options: RouterOptions): Promise<RunningRouter> {
  const site = options.topology.site(options.site);
  checkSite(site, options.device.kind);
  const shell = new Shell({ service: 'router', host: options.host, port: options.port });
  try {
    const mtu = await assemble(shell, site, options);
    return { url: await shell.listen(), mtu, close: () => shell.close() };
  } catch (error) {
    await shell.close();
    throw error;
  }
}

function checkSite({ name, rlocs, planes }: Site, kind: DeviceKind): void {
  if (rlocs.length === 0) throw new Error(`site ${name} needs rlocs for its router to bind`);
  if (kind === 'tap' && !planes.some((plane) => PLANES[plane].payloads.includes('ethernet'))) {
    throw new Error(
      `--tap needs a plane that carries Ethernet, and site ${name} has only ${planes.join(', ')}`,
    );
  }
}

/** Each part is closed with the shell. Returns the device's MTU. */
async function assemble(shell: Shell, site: Site, options: RouterOptions): Promise<number> {
  const { topology, offload } = options;
  const { log, metrics } = shell;
  const settings = routerSettings(site);
  const peers = peersOf(topology, site);
  const mapServer = mapServerOf(topology, site);
  const tls = readTlsCredentials(site, options.folder);

  const arena = new Arena(ARENA_BYTES);
  const device = new Device(options.device.name, options.device.kind, arena);
  shell.onClose(() => device.close());
  ensureLoopback(log);
  await shell.bind();
  await untilBindable(settings.rlocs, log);
  const sendingSockets = openSendingSockets(shell, settings);
  const sockets = await ControlSockets.open(settings.rlocs, mapServer?.endpoint);
  shell.onClose(() => sockets.close());

  const counters = new Counters((reason, packets) => metrics.drops.add(site.name, reason, packets));
  const control = new ControlPlane({ site, settings, peers, mapServer, sockets, sendingSockets, log });
  const parts = {
    arena,
    device,
    peers,
    control,
    sendingSockets,
    tls,
    offload,
    counters,
    log,
  };
  const data = new DataPlane({ ...parts, site: settings });
  shell.onClose(() => data.stop());
  reportMetrics(metrics, { site: site.name, counters, control, data });
  await data.start(options.onFailure);

  const underlay = underlayMtu(peers);
  const mtu = options.mtu ?? deviceMtu(settings, device.kind, underlay);
  activate(device, mtu, underlay);
  claimCompactPrefixes(device, settings);
  routePeers(device, peers, log);

  runClock(shell, control, data);
  shell.addReadinessCheck(() => control.whyNotReady());
  return mtu;
}

function openSendingSockets(shell: Shell, site: SiteSettings): Map<number, SendingSockets> {
  const sources = [...site.rlocs, ...compactPrefixes(site).map(({ address }) => address)];
  const byVersion = new Map<number, SendingSockets>();
  for (const version of new Set(sources.map(versionOf))) {
    const sockets = new SendingSockets(version);
    shell.onClose(() => sockets.close());
    if (needsRawSocket(site)) sockets.openRaw();
    byVersion.set(version, sockets);
  }
  return byVersion;
}

function runClock(shell: Shell, control: ControlPlane, data: DataPlane): void {
  control.etr.register();
  const timer = setInterval(() => {
    const now = performance.now();
    control.tick(now);
    data.tick(now);
  }, TICK_MS);
  shell.onClose(() => {
    clearInterval(timer);
    control.etr.withdraw();
  });
}
