import { idParameters, problems } from '../api/fields.ts';
import { flowListSchema, flowRequestSchema, flowSchema } from '../api/flows.ts';
import type { FlowTable } from '../traffic/flows/flow-table.ts';
import type { Api } from './api.ts';

const tags = ['flows'];
const oneFlow = { tags, params: idParameters, response: { 200: flowSchema, ...problems } };

export function addFlowRoutes(api: Api, flows: FlowTable): void {
  api.post(
    '/v1/flows',
    {
      schema: {
        summary: 'Start generated traffic',
        tags,
        body: flowRequestSchema,
        response: { 201: flowSchema, ...problems },
      },
    },
    (request, reply) => {
      const flow = flows.start(request.body);
      reply.code(201).header('location', `/v1/flows/${flow.id}`);
      return flow.report();
    },
  );

  api.get(
    '/v1/flows',
    {
      schema: {
        summary: 'List running and recent flows',
        tags,
        response: { 200: flowListSchema, ...problems },
      },
    },
    () => ({ flows: flows.list().map((flow) => flow.report()) }),
  );

  api.get('/v1/flows/:id', { schema: { summary: "Read a flow's counts", ...oneFlow } }, (request) =>
    flows.get(request.params.id).report(),
  );

  api.delete(
    '/v1/flows/:id',
    { schema: { summary: 'Stop a flow, and get its final counts', ...oneFlow } },
    async (request) => {
      const flow = flows.get(request.params.id);
      await flow.stop();
      return flow.report();
    },
  );
}
