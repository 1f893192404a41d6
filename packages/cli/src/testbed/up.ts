import { randomUUID } from 'node:crypto';
import type { BrokerSettings } from '@underpass/fabric';
import { checkListenAddress } from '@underpass/service-kit/listen-address';
import { printable } from '@underpass/service-kit/printable';
import { stopSignal, untilAborted } from '@underpass/service-kit/shutdown';
import type { Topology } from '@underpass/topology';
import { loadTopology, makeUpKeys } from '@underpass/topology/load';
import { EmbeddedBroker } from '../broker/embedded.ts';
import { describeError, warn } from '../exit.ts';
import { runCommand } from './command.ts';
import { expectDependants } from './dependants.ts';
import { greeting } from './greeting.ts';
import { consoleOnceReady } from './readiness.ts';
import { ROLES } from './roles.ts';
import { type ServiceOrders, ServiceProcess } from './service-process.ts';
import { brokerSettings, DEMO_TOPOLOGY } from './settings.ts';
import { StateFolder } from './state-folder.ts';

export interface UpOptions {
  readonly host: string;
  readonly port: number;
  readonly nats?: string;
  readonly state?: string;
  readonly replicas: number;
  readonly storeReplicas: number;
}

const PROCESS_LIST = 'processes.json';
const BROKER_PATIENCE_MS = 5000;

function ordersFor(topology: Topology, broker: BrokerSettings, options: UpOptions): ServiceOrders[] {
  const { host, port, replicas, storeReplicas } = options;
  const common = { document: topology.revealDocument(), broker, storeReplicas, run: randomUUID() };
  return ROLES.flatMap((role): ServiceOrders[] => {
    if (role === 'console') return [{ ...common, role, host, port }];
    // Only one process on this machine can hold the map-server's UDP address.
    const count = role === 'map-server' && topology.mapServer.listen ? 1 : replicas;
    return Array.from({ length: count }, (_, index) => ({ ...common, role, replica: { index, count } }));
  });
}

/** A service waits for its broker for ever. Someone who mistyped --nats would rather be told. */
async function useBroker(urls: string, work: (broker: BrokerSettings) => Promise<void>): Promise<void> {
  const { connectFabric } = await import('@underpass/fabric');
  const { claimBroker } = await import('@underpass/testbed-runtime');
  const settings = brokerSettings(urls);
  const signal = AbortSignal.timeout(BROKER_PATIENCE_MS);
  const fabric = await connectFabric({ ...settings, name: 'underpass up', signal });
  try {
    if (!fabric.nats.info?.jetstream)
      throw new Error('the broker needs JetStream to hold registrations; start it with -js');
    await claimBroker(fabric);
    await work(settings);
  } finally {
    await fabric.close();
  }
}

function listProcesses(
  state: StateFolder,
  broker: EmbeddedBroker | undefined,
  services: readonly ServiceProcess[],
): void {
  const describe = ({ pid, url }: ServiceProcess | EmbeddedBroker): object => ({ pid, url });
  const processes = {
    up: { pid: process.pid },
    ...(broker && { broker: describe(broker) }),
    ...Object.fromEntries(services.map((service) => [service.name, describe(service)])),
  };
  try {
    state.write(PROCESS_LIST, `${JSON.stringify({ version: 1, processes }, undefined, 2)}\n`);
  } catch (error) {
    warn(`cannot update the list of processes: ${describeError(error)}`);
  }
}

/** What `up` does while its services run. `ready` resolves to the console's URL, or to nothing if they stop first. */
type Session = (ready: Promise<string | undefined>, state: StateFolder) => Promise<void>;

/** Runs the services for as long as `session` takes. Rejects if one of them refuses to start. */
async function superviseServices(
  services: readonly ServiceProcess[],
  session: Session,
  state: StateFolder,
  broker?: EmbeddedBroker,
): Promise<void> {
  const refused = new Promise((_, reject) => {
    for (const service of services) service.on('refused', reject);
  });
  const list = (): void => listProcesses(state, broker, services);
  broker?.on('ready', list);
  for (const service of services) service.on('listening', list);

  const running = new AbortController();
  try {
    await Promise.race([session(consoleOnceReady(services, running.signal), state), refused]);
  } finally {
    running.abort();
    await Promise.all(services.map((service) => service.stop()));
    state.remove(PROCESS_LIST);
  }
}

/** Runs until a signal comes. Under `startLab`, it reports over the IPC channel, and also stops when that closes. */
function untilStopped(topology: Topology): Session {
  return async (ready, state) => {
    const stopped = untilAborted(stopSignal());
    const orphaned = new Promise<void>((resolve) => {
      if (process.send && !process.connected) resolve();
      process.once('disconnect', resolve).channel?.unref();
    });
    const ended = Promise.race([stopped, orphaned]);
    const url = await Promise.race([ready, ended]);
    if (!url) return;
    console.log(printable(greeting(url, topology)));
    const dependants = process.connected ? expectDependants(url, state) : undefined;
    process.send?.({ url, env: dependants?.env }, () => {});
    await ended;
    await dependants?.end();
  };
}

export async function up(
  file: string | undefined,
  command: readonly string[],
  options: UpOptions,
): Promise<void> {
  const topology = await loadTopology(file ?? DEMO_TOPOLOGY);
  const madeUp = makeUpKeys(topology, process.env);
  if (madeUp.length > 0)
    warn(`using random keys for ${madeUp.join(', ')}, which the environment does not set`);
  topology.requireKeys();
  topology.requireTestbed();
  for (const line of topology.warnings('testbed')) warn(`warning: ${line}`);
  await checkListenAddress(options.host, options.port);

  let exit: (() => never) | undefined;
  const forCommand: Session = async (ready, state) => {
    const url = await ready;
    if (url === undefined) return;
    const dependants = expectDependants(url, state);
    exit = await runCommand(command, dependants.env);
    await dependants.end();
  };
  const sheltered = command.length > 0;
  await StateFolder.use(options.state, (state) => {
    const run = (settings: BrokerSettings, broker?: EmbeddedBroker): Promise<void> => {
      const services = ordersFor(topology, settings, options).map(
        (each) => new ServiceProcess(each, { sheltered }),
      );
      return superviseServices(services, sheltered ? forCommand : untilStopped(topology), state, broker);
    };
    return options.nats
      ? useBroker(options.nats, run)
      : EmbeddedBroker.use(state, (broker) => run({ urls: [broker.url] }, broker));
  });
  exit?.();
}
