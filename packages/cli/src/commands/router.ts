import { dirname } from 'node:path';
import { type Command, Option } from 'commander';
import { portNumber, wholeNumber } from '../options.ts';
import { hostOption } from '../testbed/settings.ts';

const DEFAULT_DEVICE = 'underpass0';
const DEFAULT_PORT = 8080;
const MTU = { least: 68, most: 65_521 } as const;

interface RouterFlags {
  readonly site: string;
  readonly tun: string;
  readonly tap?: string;
  readonly mtu?: number;
  readonly offload: boolean;
  readonly host: string;
  readonly port: number;
}

export function register(program: Command): void {
  program
    .command('router')
    .description('carry real traffic between a TUN or TAP device and tunnels (Linux, as root)')
    .argument('<topology>', 'a topology file')
    .requiredOption('--site <name>', 'the site that this host is the router of')
    .option('--tun <name>', 'create this TUN device, for IP packets', DEFAULT_DEVICE)
    .addOption(new Option('--tap <name>', 'create this TAP device, for Ethernet frames').conflicts('tun'))
    .option(
      '--mtu <bytes>',
      "the device's MTU (default: what fits the underlay)",
      wholeNumber(MTU.least, MTU.most, 'bytes'),
    )
    .option('--no-offload', "use none of the kernel's checksum and segmentation offloads")
    .option('--port <number>', 'HTTP port for health and metrics', portNumber, DEFAULT_PORT)
    .addOption(hostOption())
    .action(async (file: string, flags: RouterFlags) => {
      await route(file, flags);
      process.exit();
    });
}

async function route(file: string, { tun, tap, ...flags }: RouterFlags): Promise<void> {
  const { stopSignal, untilAborted } = await import('@underpass/service-kit');
  const { loadTopology } = await import('@underpass/topology/load');
  const { startRouter } = await import('@underpass/router');
  const stop = stopSignal();
  const failure = new AbortController();
  const device =
    tap === undefined ? ({ name: tun, kind: 'tun' } as const) : ({ name: tap, kind: 'tap' } as const);
  const router = await startRouter({
    ...flags,
    topology: await loadTopology(file),
    folder: dirname(file),
    device,
    onFailure: (error) => failure.abort(error),
  });
  console.log(
    `Site ${flags.site} is up on ${device.name}, MTU ${router.mtu}. Metrics: ${router.url}/metrics`,
  );
  await Promise.race([untilAborted(stop), untilAborted(failure.signal)]);
  await router.close();
  failure.signal.throwIfAborted();
}
