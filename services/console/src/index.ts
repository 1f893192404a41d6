import type { ServiceContext } from '@underpass/testbed-runtime';
import type { FastifyInstance } from 'fastify';
import { setUpApi } from './routes/api.ts';
import { addCaptureRoutes } from './routes/captures.ts';
import { addComparisonRoutes } from './routes/comparisons.ts';
import { addControlRoutes, logControlMessages } from './routes/control.ts';
import { addExperimentRoutes } from './routes/experiments.ts';
import { Downloads } from './routes/files.ts';
import { addFlowRoutes } from './routes/flows.ts';
import { addHostRoutes } from './routes/hosts.ts';
import { addLiveCaptureRoute } from './routes/live-capture.ts';
import { addMappingRoutes } from './routes/mappings.ts';
import { addPacketRoutes } from './routes/packets.ts';
import { addPathRoutes } from './routes/paths.ts';
import { addReferenceRoutes } from './routes/reference.ts';
import { addReplayRoutes } from './routes/replays.ts';
import { addStatusRoutes } from './routes/status.ts';
import { addTopologyRoutes } from './routes/topology.ts';
import { storageSettings } from './storage/shelf.ts';
import { Stores } from './stores.ts';
import { FlowTable } from './traffic/flows/flow-table.ts';
import { Traffic } from './traffic/traffic.ts';
import { warmUp } from './traffic/warm-up.ts';

export type * from './api/types.ts';

/** The web application depends on this API's types, so whoever starts the console hands it in. */
export interface WebApplication {
  readonly icon: Buffer;
  addWebPage(app: FastifyInstance): Promise<void>;
}

export async function start(context: ServiceContext, web?: WebApplication): Promise<void> {
  const controlLog = logControlMessages(context);
  const traffic = new Traffic(context);
  const flows = new FlowTable(traffic);
  if (context.warmsUp) await warmUp(traffic, flows);
  const closing = new AbortController();
  void traffic.counters.timing.probe(context, closing.signal);
  const stores = new Stores(storageSettings(process.env));
  const downloads = new Downloads();
  context.topology.onChange((next) => flows.follow(next));
  context.onClose(() => {
    closing.abort();
    for (const flow of flows.list()) void flow.stop();
    stores.shelf.close();
  });

  const api = await setUpApi(context.app, web?.icon);
  addPacketRoutes(api, traffic);
  await addCaptureRoutes(api, stores, downloads);
  addComparisonRoutes(api, stores);
  await addReplayRoutes(api, traffic, stores, downloads);
  addFlowRoutes(api, flows);
  addHostRoutes(api, traffic, context.log);
  addTopologyRoutes(api, context);
  addLiveCaptureRoute(api, context);
  addPathRoutes(api, traffic);
  addMappingRoutes(api, context);
  addControlRoutes(api, context, controlLog);
  addStatusRoutes(api, context, traffic);
  addExperimentRoutes(api);
  addReferenceRoutes(api);
  await web?.addWebPage(context.app);
}
