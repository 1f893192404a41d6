import { type Fabric, subjectOf } from '@underpass/fabric';
import { Problem } from '@underpass/service-kit';
import type { ServiceContext } from '@underpass/testbed-runtime';
import { problems } from '../api/fields.ts';
import { type MappingList, mappingListSchema, mappingQuerySchema } from '../api/mappings.ts';
import type { Api } from './api.ts';

const LISTING_SUBJECT = subjectOf('map-server', 'mappings');
const TIMEOUT_MS = 5000;

async function askMapServer(fabric: Fabric, query: object): Promise<MappingList> {
  if (!fabric.connected) throw new Problem(503, 'the broker is away');
  const reply = await fabric.nats
    .request(LISTING_SUBJECT, JSON.stringify(query), { timeout: TIMEOUT_MS })
    .catch(() => {
      throw new Problem(503, 'no map-server answers');
    });
  const answer = reply.json<MappingList | { error: string }>();
  if ('error' in answer) throw new Problem(400, answer.error);
  return answer;
}

export function addMappingRoutes(api: Api, { fabric }: ServiceContext): void {
  api.get(
    '/v1/mappings',
    {
      schema: {
        summary: "List the map-server's registrations, a page at a time",
        tags: ['topology'],
        querystring: mappingQuerySchema,
        response: { 200: mappingListSchema, ...problems },
      },
    },
    (request) => askMapServer(fabric, request.query),
  );
}
