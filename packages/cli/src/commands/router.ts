import { existsSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { RouterOptions } from '@underpass/router';
import type { Command } from 'commander';
import { portNumber, wholeNumber } from '../options.ts';
import { hostOption } from '../testbed/settings.ts';

const DEFAULT_PORT = 8080;
const MTU = { least: 68, most: 65_521 } as const;
const MOST_SITES = 64;
const DEVICE_LIST = '/proc/net/dev';
/**
 * Reading a large topology would grow V8's heap by 40 MB for good, and datagrams have no use for the room. GTE's
 * buffers count against the heap's limit: at 50 percent, full collections cost a stream two fifths of its speed.
 */
const SMALL_HEAP = '--semi-space-growth-factor=1 --heap-growing-percent=100';

type Sites = RouterOptions['sites'];
type Device = Sites[number]['device'];

interface RouterFlags {
  readonly site: readonly string[];
  readonly mtu?: number;
  readonly offload: boolean;
  readonly host: string;
  readonly port: number;
}

export function register(program: Command): void {
  // The two kinds share one order, which commander's own values would lose.
  const devices: Device[] = [];
  const addDevice = (kind: Device['kind']) => (name: string) => devices.push({ name, kind });
  program
    .command('router')
    .description('carry real traffic between a TUN or TAP device and tunnels (Linux, as root)')
    .argument('<topology>', 'a topology file, which SIGHUP reloads')
    .requiredOption(
      '--site <name>',
      'the site that this host is the router of; repeat it for several, each with a device',
      (name, earlier: string[] = []) => [...earlier, name],
    )
    .option(
      '--tun <name>',
      'create this TUN device, for IP packets (default: the first free underpassN)',
      addDevice('tun'),
    )
    .option('--tap <name>', 'create this TAP device, for Ethernet frames', addDevice('tap'))
    .option(
      '--mtu <bytes>',
      "the device's MTU (default: what fits the underlay)",
      wholeNumber(MTU.least, MTU.most, 'bytes'),
    )
    .option('--no-offload', "use none of the kernel's checksum and segmentation offloads")
    .option('--port <number>', 'HTTP port for status, health and metrics', portNumber, DEFAULT_PORT)
    .addOption(hostOption())
    .action(async (file: string, flags: RouterFlags) => {
      await route(file, pair(flags.site, devices), flags);
      process.exit();
    });
}

/** The nth device is the nth site's. */
function pair(names: readonly string[], devices: readonly Device[]): Sites {
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated !== undefined) throw new Error(`--site ${repeated} is given twice`);
  if (names.length > MOST_SITES) throw new Error(`one router serves ${MOST_SITES} sites at most`);
  if (devices.length > 0 && devices.length !== names.length)
    throw new Error('give each --site one --tun or --tap, in the same order, or give none any');
  const free = freeDeviceNames();
  return names.map((name, index) => ({
    name,
    device: devices[index] ?? { name: free.next().value, kind: 'tun' },
  }));
}

/** Under `exec --underlay`, `underpass0` is the device that holds the site's locators. */
function* freeDeviceNames(): Generator<string, never> {
  const devices = existsSync(DEVICE_LIST) ? readFileSync(DEVICE_LIST, 'latin1') : '';
  const taken = new Set(devices.match(/[^\s:]+(?=:)/g));
  for (let number = 0; ; number++) if (!taken.has(`underpass${number}`)) yield `underpass${number}`;
}

async function route(file: string, sites: Sites, { mtu, offload, host, port }: RouterFlags): Promise<void> {
  (await import('node:v8')).setFlagsFromString(SMALL_HEAP);
  const { stopSignal, untilAborted } = await import('@underpass/service-kit');
  const { printable } = await import('@underpass/service-kit/printable');
  const { topologyLoader } = await import('@underpass/topology/load');
  const { startRouter } = await import('@underpass/router');
  const stop = stopSignal({ hangUp: false });
  const failure = new AbortController();
  const router = await startRouter({
    load: topologyLoader(file),
    folder: dirname(file),
    sites,
    mtu,
    offload,
    host,
    port,
    onFailure: (error) => failure.abort(error),
  });
  for (const { name, device, mtu } of router.sites)
    console.log(printable(`Site ${name} is up on ${device}, MTU ${mtu}. Metrics: ${router.url}/metrics`));
  await Promise.race([untilAborted(stop), untilAborted(failure.signal)]);
  await router.close();
  failure.signal.throwIfAborted();
}
