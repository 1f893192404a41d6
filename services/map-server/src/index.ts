import type { StartService } from '@underpass/service-kit';
import { MapServer } from './map-server.ts';
import { exposeMetrics } from './metrics.ts';

export const start: StartService = async (context) => {
  const server = new MapServer(context);
  exposeMetrics(context.metrics, server);
  await server.start();
};
