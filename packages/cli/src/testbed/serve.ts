import type { Replica, Role, ServiceOptions } from '@underpass/testbed-runtime';
import type { Topology } from '@underpass/topology';
import { loadTopology } from '@underpass/topology/load';
import { EmbeddedBroker } from '../broker/embedded.ts';
import { warn } from '../exit.ts';
import { runService } from './run-service.ts';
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

export async function serve(role: Role, file: string | undefined, options: ServeOptions): Promise<void> {
  const { host, port = role === 'console' ? CONSOLE_PORT : 0, site: sites, replica, storeReplicas } = options;
  const load = async (): Promise<Topology> => {
    const loaded = await loadTopology(file ?? DEMO_TOPOLOGY);
    // A map-server that stands alone serves routers, and no testbed.
    if (options.nats) loaded.requireTestbed();
    for (const line of loaded.warnings(options.nats ? 'testbed' : undefined)) warn(`warning: ${line}`);
    return loaded;
  };
  const topology = await load();
  const { listen } = topology.mapServer;
  const lisp = role === 'map-server' && listen ? ` and for LISP on UDP ${[listen].flat().join(' or ')}` : '';
  const run = (broker: ServiceOptions['broker']): Promise<void> =>
    runService(
      { role, topology, broker, host, port, sites, replica, storeReplicas },
      (url) => console.log(`The ${role} is listening on ${url}${lisp}`),
      role === 'map-server' ? load : undefined,
    );

  if (options.nats) return run(brokerSettings(options.nats));
  if (role !== 'map-server') {
    throw new Error(`the ${role} needs the testbed's broker: give --nats URL, or set UNDERPASS_NATS`);
  }
  await StateFolder.use(options.state, (state) =>
    EmbeddedBroker.use(state, ({ url }) => run({ urls: [url] })),
  );
}
