import { constants } from 'node:os';
import { type Address, FormatError, parseAddress } from '@underpass/codecs';
import { diagnoseCaptures, type NodeState, type Report } from '@underpass/diagnose';
import { listLinks, SystemError } from '@underpass/linux';
import { LIMITS } from './limits.ts';
import { Measurement } from './measure.ts';
import { isOwnAddress, isUnicast, sourceFor } from './path/addresses.ts';
import { readPath } from './path/read-path.ts';
import { Prober } from './prober.ts';
import { Recording } from './recording.ts';
import type { Ports } from './tests/contact.ts';
import { conclusionOf, type Obstacle } from './verdict.ts';
import { Watcher } from './watcher.ts';

export interface ProbeOptions extends Ports {
  /** The address to send from, which must be the node's own. */
  readonly from?: string | undefined;
  /** The planes on ports that are not their own. Those of the kernel's devices are known without this. */
  readonly port?: ReadonlyMap<number, string> | undefined;
  /** What the report calls the capture. */
  readonly captureName?: string | undefined;
  /** When the run's time began to count, by `performance.now()`. The default is the time of the call. */
  readonly startedAt?: number;
}

export interface ProbeReport extends Report {
  /** The way out of the node, and what was measured along it. */
  readonly node: NodeState;
}

/** Tests the overlay toward an inner address. It gives the report, and a pcap file of what it sent and received. */
export async function probe(
  target: string,
  options: ProbeOptions = {},
): Promise<{ report: ProbeReport; capture: Uint8Array }> {
  const { startedAt = performance.now(), captureName: name = 'the capture' } = options;
  const address = hostAddress(target);
  const source = options.from === undefined ? sourceFor(address) : ownAddress(options.from, address);
  const port = new Map([...kernelPorts(), ...(options.port ?? [])]);
  const obstacles = new Set<Obstacle>();

  let node = readPath(address, source);
  let recording = new Recording();
  if (source && maySend(node)) {
    const watcher = tryToWatch(source, address, port);
    const prober = new Prober(source, address, watcher, startedAt + 1000 * LIMITS.testingSeconds);
    const measurement = new Measurement(prober, options);
    try {
      node = await measurement.run();
      if (measurement.isCutShort) obstacles.add('limit');
      if (watcher?.hasMissedPackets) obstacles.add('overrun');
    } finally {
      prober.close();
    }
    if (watcher) recording = watcher.recording;
    else obstacles.add('capability');
  }

  const capture = recording.finish();
  const report = await diagnoseCaptures([{ name, chunks: [capture] }], { port, node });
  return { report: { ...report, ...conclusionOf(report, node, obstacles), node }, capture };
}

function hostAddress(text: string): Address {
  try {
    const address = parseAddress(text);
    if (isUnicast(address)) return address;
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    throw new RangeError(
      `"${text}" is not an IPv4 or IPv6 address. probe takes no names, since DNS may be what is broken`,
    );
  }
  throw new RangeError(`${text} is not the IP address of one host in an overlay`);
}

function ownAddress(text: string, target: Address): Address {
  const address = hostAddress(text);
  if (address.length !== target.length)
    throw new RangeError(`${text} and the target must be of one IP version`);
  if (!isOwnAddress(address)) throw new RangeError(`${text} is not an address of this node`);
  return address;
}

function kernelPorts(): [number, string][] {
  return listLinks().flatMap(({ tunnel }) => (tunnel ? [[tunnel.port, tunnel.plane]] : []));
}

/** A packet whose endpoint is routed into the tunnel would be wrapped until the kernel gives up. */
function maySend({ route, underlay }: NodeState): boolean {
  return route !== undefined && !route.isLocal && !(typeof underlay === 'object' && underlay.leadsIntoTunnel);
}

function tryToWatch(
  source: Address,
  target: Address,
  ports: ReadonlyMap<number, string>,
): Watcher | undefined {
  try {
    return new Watcher(source, target, ports);
  } catch (error) {
    const { EPERM, EACCES } = constants.errno;
    if (error instanceof SystemError && [EPERM, EACCES].includes(error.errno)) return undefined;
    throw error;
  }
}
