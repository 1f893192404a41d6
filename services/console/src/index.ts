import type { StartService } from '@underpass/service-kit';
import { FlowTable } from './flows/flow-table.ts';
import { ReplayStore, storageSettings } from './replays/replay-store.ts';
import { setUpApi } from './routes/api.ts';
import { addCaptureRoute } from './routes/capture.ts';
import { addControlRoutes, logControlMessages } from './routes/control.ts';
import { addExperimentRoutes } from './routes/experiments.ts';
import { addFlowRoutes } from './routes/flows.ts';
import { addHostRoutes } from './routes/hosts.ts';
import { addMappingRoutes } from './routes/mappings.ts';
import { addPacketRoutes } from './routes/packets.ts';
import { addPathRoutes } from './routes/paths.ts';
import { addReferenceRoutes } from './routes/reference.ts';
import { addReplayRoutes } from './routes/replays.ts';
import { addStatusRoutes } from './routes/status.ts';
import { addTopologyRoutes } from './routes/topology.ts';
import { Traffic } from './traffic/traffic.ts';
import { addWebPage } from './web.ts';

export type * from './api/types.ts';

export const start: StartService = async (context) => {
  const controlLog = logControlMessages(context);
  const traffic = new Traffic(context);
  const flows = new FlowTable(traffic);
  const replays = new ReplayStore(traffic, storageSettings(process.env));
  context.topology.onChange((next) => flows.follow(next));
  context.onClose(() => {
    for (const flow of flows.list()) void flow.stop();
    replays.close();
  });

  const api = await setUpApi(context.app);
  addPacketRoutes(api, traffic);
  await addReplayRoutes(api, traffic, replays);
  addFlowRoutes(api, flows);
  addHostRoutes(api, traffic, context.log);
  addTopologyRoutes(api, context);
  addCaptureRoute(api, context);
  addPathRoutes(api, traffic);
  addMappingRoutes(api, context);
  addControlRoutes(api, context, controlLog);
  addStatusRoutes(api, context, traffic);
  addExperimentRoutes(api);
  addReferenceRoutes(api);
  await addWebPage(context.app);
};
