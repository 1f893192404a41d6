import type { ServiceContext } from '@underpass/testbed-runtime';
import { problems } from '../api/fields.ts';
import { historyQuerySchema, historySchema, statusSchema } from '../api/status.ts';
import { History } from '../monitoring/history.ts';
import type { Traffic } from '../traffic/traffic.ts';
import type { Api } from './api.ts';

const tags = ['operations'];

export function addStatusRoutes(api: Api, context: ServiceContext, { counters }: Traffic): void {
  api.get(
    '/v1/status',
    {
      schema: {
        summary: 'Each service, and the traffic so far',
        tags,
        response: { 200: statusSchema, ...problems },
      },
    },
    async () => {
      const fleet = await context.fleet.status();
      const services = fleet.services.map(({ replica: _, ...service }) => service);
      const { offered, delivered, drops, inFlight } = counters.total;
      return {
        ...fleet,
        services,
        timing: counters.timing.report(),
        traffic: { offered, delivered, drops: drops.toObject(), inFlight },
      };
    },
  );

  const history = new History(context, counters);
  api.get(
    '/v1/metrics/history',
    {
      schema: {
        summary: 'Recent traffic as time series',
        tags,
        querystring: historyQuerySchema,
        response: { 200: historySchema, ...problems },
      },
    },
    (request) => history.report(request.query.seconds),
  );
}
