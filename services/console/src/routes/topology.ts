import type { ServiceContext } from '@underpass/testbed-runtime';
import { patchLink, patchSite, putSite, redactedView, removeSite, type Topology } from '@underpass/topology';
import { z } from 'zod';
import { problems } from '../api/fields.ts';
import {
  linkParameters,
  linkPatchSchema,
  linkViewSchema,
  newSiteSchema,
  siteParameters,
  sitePatchSchema,
  siteViewSchema,
  topologyViewSchema,
} from '../api/topology.ts';
import type { Api } from './api.ts';
import { requireSites } from './site-parameters.ts';

const tags = ['topology'];
const consumes = ['application/json', 'application/merge-patch+json'];
const YAML_TYPE = 'application/yaml; charset=utf-8';
const yamlResponse = {
  description: 'A topology file',
  content: { 'application/yaml': { schema: z.string() } },
};
const IN_FORCE = 'The answer comes once the change is in force in every service.';

function siteView(topology: Topology, name: string): Record<string, unknown> {
  const { name: _, ...settings } = topology.site(name);
  return redactedView(settings);
}

function linkView(topology: Topology, { a, b }: { a: string; b: string }): Record<string, unknown> {
  return redactedView(topology.link(a, b));
}

export function addTopologyRoutes(api: Api, { topology, fleet, log }: ServiceContext): void {
  const change = (edit: (current: Topology) => Topology): Promise<Topology> =>
    fleet.changeTopology((current) => edit(current).requireTestbed());
  topology.onChange((next, previous) => {
    for (const line of next.warnings('testbed', previous)) log.warn(line);
  });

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
  api.get(
    '/v1/topology.yaml',
    {
      schema: {
        summary: 'Read the topology in force, as a file for `underpass up`',
        description: 'It holds no key: each gives way to the name of an environment variable.',
        tags,
        response: { 200: yamlResponse, ...problems },
      },
    },
    async (_request, reply) => {
      const { formatTopology } = await import('@underpass/topology/load');
      return reply.type(YAML_TYPE).send(formatTopology(topology.current));
    },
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
      const changed = await change((current) => patchSite(current, params.name, body));
      return siteView(changed, params.name);
    },
  );
  api.put(
    '/v1/sites/:name',
    {
      schema: {
        ...site,
        summary: 'Add a site, or replace its settings',
        description: IN_FORCE,
        body: newSiteSchema,
        response: { ...site.response, 201: siteViewSchema },
      },
    },
    async ({ params: { name }, body }, reply) => {
      let isNew = false;
      const changed = await change((current) => {
        isNew = !current.sites.has(name);
        return putSite(current, name, body);
      });
      return reply.code(isNew ? 201 : 200).send(siteView(changed, name));
    },
  );
  api.delete(
    '/v1/sites/:name',
    {
      schema: {
        ...site,
        summary: 'Remove a site and its links',
        description: IN_FORCE,
        response: { 204: z.null().describe('It is gone'), ...problems },
      },
    },
    async ({ params }, reply) => {
      requireSites(topology.current, params);
      await change((current) => removeSite(current, params.name));
      return reply.code(204).send(null);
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
      const changed = await change((current) => patchLink(current, params.a, params.b, body));
      return linkView(changed, params);
    },
  );
}
