// The engine's tables, so that no client needs a copy of them.

import { Protocol } from '@underpass/codecs/wire';
import { DROP_REASONS, PLANE_NAMES, PLANES, type Plane } from '@underpass/dataplane';
import { problems } from '../api/fields.ts';
import { dropReasonListSchema, type PlaneList, planeListSchema } from '../api/topology.ts';
import type { Api } from './api.ts';

const tags = ['reference'];

function describePlane({
  name,
  title,
  protocol,
  port,
  capability,
  payloads,
}: Plane): PlaneList['planes'][number] {
  if (protocol === Protocol.gre) return { name, title, transport: 'gre', capability, payloads };
  return { name, title, transport: protocol === Protocol.tcp ? 'tcp' : 'udp', port, capability, payloads };
}

export function addReferenceRoutes(api: Api): void {
  api.get(
    '/v1/planes',
    { schema: { summary: 'List the data planes', tags, response: { 200: planeListSchema, ...problems } } },
    () => ({ planes: PLANE_NAMES.map((name) => describePlane(PLANES[name])) }),
  );
  api.get(
    '/v1/drop-reasons',
    {
      schema: {
        summary: 'List the drop reasons',
        tags,
        response: { 200: dropReasonListSchema, ...problems },
      },
    },
    () => ({ reasons: DROP_REASONS }),
  );
}
