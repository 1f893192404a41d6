import type { ServiceContext } from '@underpass/service-kit';
import { patchLink, patchSite, redactedView, type Topology } from '@underpass/topology';
import { problems } from '../api/fields.ts';
import {
  linkParameters,
  linkPatchSchema,
  linkViewSchema,
  siteParameters,
  sitePatchSchema,
  siteViewSchema,
  topologyViewSchema,
} from '../api/topology.ts';
import type { Api } from './api.ts';
import { requireSites } from './site-parameters.ts';

const tags = ['topology'];
const consumes = ['application/json', 'application/merge-patch+json'];
const IN_FORCE = 'The answer comes once the change is in force in every service.';

function siteView(topology: Topology, name: string): Record<string, unknown> {
  const { name: _, ...settings } = topology.site(name);
  return redactedView(settings);
}

function linkView(topology: Topology, { a, b }: { a: string; b: string }): Record<string, unknown> {
  return redactedView(topology.link(a, b));
}

export function addTopologyRoutes(api: Api, { topology, fleet }: ServiceContext): void {
  api.get(
    '/v1/topology',
    {
      schema: {
        summary: 'Read the topology in force',
        tags,
        response: { 200: topologyViewSchema, ...problems },
      },
    },
    () => topology.current.toJSON(),
  );

  const site = { tags, params: siteParameters, response: { 200: siteViewSchema, ...problems } };
  api.get('/v1/sites/:name', { schema: { summary: 'Read a site', ...site } }, ({ params }) => {
    requireSites(topology.current, params);
    return siteView(topology.current, params.name);
  });
  api.patch(
    '/v1/sites/:name',
    { schema: { summary: 'Change a site', description: IN_FORCE, consumes, body: sitePatchSchema, ...site } },
    async ({ params, body }) => {
      requireSites(topology.current, params);
      const changed = await fleet.changeTopology((current) => patchSite(current, params.name, body));
      return siteView(changed, params.name);
    },
  );

  const link = { tags, params: linkParameters, response: { 200: linkViewSchema, ...problems } };
  api.get(
    '/v1/links/:a/:b',
    { schema: { summary: 'Read a link, written or implied', ...link } },
    ({ params }) => {
      requireSites(topology.current, params);
      return linkView(topology.current, params);
    },
  );
  api.patch(
    '/v1/links/:a/:b',
    { schema: { summary: 'Change a link', description: IN_FORCE, consumes, body: linkPatchSchema, ...link } },
    async ({ params, body }) => {
      requireSites(topology.current, params);
      const changed = await fleet.changeTopology((current) => patchLink(current, params.a, params.b, body));
      return linkView(changed, params);
    },
  );
}
