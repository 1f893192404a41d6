import { Problem } from '@underpass/service-kit';
import type { ServiceContext } from '@underpass/testbed-runtime';
import {
  patchLink,
  patchSite,
  putSite,
  redactedView,
  remainsOf,
  removeSite,
  restoreSite,
  type SiteRemains,
  type Topology,
  warningsOf,
} from '@underpass/topology';
import { z } from 'zod';
import { problems } from '../api/fields.ts';
import {
  linkParameters,
  linkPatchSchema,
  linkViewSchema,
  MOST_WARNINGS,
  newSiteSchema,
  siteParameters,
  sitePatchSchema,
  siteViewSchema,
  topologyViewSchema,
  type WarningList,
  warningListSchema,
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
const MOST_RESTORABLE_SITES = 16;

/** The page asks often, and a topology never changes, so its warnings are worked out once. */
const knownWarnings = new WeakMap<Topology, WarningList>();

function warningList(topology: Topology): WarningList {
  const list = knownWarnings.get(topology) ?? {
    warnings: [...warningsOf(topology, 'testbed')].slice(0, MOST_WARNINGS),
  };
  knownWarnings.set(topology, list);
  return list;
}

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
  /** Newest first. */
  let removedSites: readonly SiteRemains[] = [];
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
  api.get(
    '/v1/warnings',
    {
      schema: {
        summary: 'List the settings that have no effect, or a surprising one',
        tags,
        response: { 200: warningListSchema, ...problems },
      },
    },
    () => warningList(topology.current),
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
        description: `With the header "If-None-Match: *", a name that is taken gets 412. ${IN_FORCE}`,
        body: newSiteSchema,
        response: { ...site.response, 201: siteViewSchema },
      },
    },
    async ({ params: { name }, headers, body }, reply) => {
      let isNew = false;
      const changed = await change((current) => {
        isNew = !current.sites.has(name);
        if (!isNew && headers['if-none-match'] === '*')
          throw new Problem(412, 'name: a site has this name already', { field: 'name' });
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
      let before = topology.current;
      await change((current) => {
        before = current;
        return removeSite(current, params.name);
      });
      removedSites = [remainsOf(before, params.name), ...removedSites].slice(0, MOST_RESTORABLE_SITES);
      return reply.code(204).send(null);
    },
  );
  api.post(
    '/v1/sites/:name/restore',
    { schema: { summary: 'Undo the removal of a site and its links', description: IN_FORCE, ...site } },
    async ({ params: { name } }) => {
      const remains = removedSites.find((each) => each.name === name);
      if (remains === undefined) {
        const detail = `no site of this name is among the last ${MOST_RESTORABLE_SITES} that this console removed`;
        throw new Problem(404, detail, { field: 'name' });
      }
      const changed = await change((current) => restoreSite(current, remains));
      removedSites = removedSites.filter((each) => each !== remains);
      return siteView(changed, name);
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
