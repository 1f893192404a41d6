import {
  type Replica,
  type Role,
  type ServiceOptions,
  type StartService,
  startService,
  stopSignal,
  untilAborted,
} from '@underpass/service-kit';
import { loadTopology } from '@underpass/topology';
import { EmbeddedBroker } from '../broker/embedded.ts';
import { importService } from './roles.ts';
import { brokerSettings, CONSOLE_PORT, DEMO_TOPOLOGY } from './settings.ts';
import { StateFolder } from './state-folder.ts';

export interface ServeOptions {
  readonly site?: string[];
  readonly host: string;
  readonly port?: number;
  readonly nats?: string;
  readonly state?: string;
  readonly replica?: Replica;
  readonly storeReplicas: number;
}

/** Runs a service until the process is told to stop. */
export async function runService(options: ServiceOptions, onListening: (url: string) => void): Promise<void> {
  const signal = stopSignal();
  const start: StartService = await importService(options.role);
  try {
    const service = await startService(start, { ...options, signal });
    onListening(service.url);
    await untilAborted(signal);
    await service.close();
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

async function withOwnBroker(path: string | undefined, work: (url: string) => Promise<void>): Promise<void> {
  const state = await StateFolder.open(path);
  try {
    const broker = await EmbeddedBroker.start(state);
    await work(broker.url).finally(() => broker.stop());
  } finally {
    state.close();
  }
}

export async function serve(role: Role, file: string | undefined, options: ServeOptions): Promise<void> {
  const { host, port = role === 'console' ? CONSOLE_PORT : 0, site: sites, replica, storeReplicas } = options;
  const topology = await loadTopology(file ?? DEMO_TOPOLOGY);
  const run = (broker: ServiceOptions['broker']): Promise<void> =>
    runService({ role, topology, broker, host, port, sites, replica, storeReplicas }, (url) =>
      console.log(`The ${role} is listening on ${url}`),
    );

  if (options.nats) await run(brokerSettings(options.nats));
  else if (role === 'map-server') await withOwnBroker(options.state, (url) => run({ urls: [url] }));
  else throw new Error(`the ${role} needs the testbed's broker: give --nats URL, or set UNDERPASS_NATS`);
}
