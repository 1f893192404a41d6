import { type DropReason, PLANES, type PlaneName, portOf } from '@underpass/dataplane';
import { type PathPreview, previewPath, type RouterSite } from '@underpass/mapping';
import { type Link, routerSite, type Site, type Topology } from '@underpass/topology';
import { whyBlocked } from '@underpass/underlay';
import { problems } from '../api/fields.ts';
import { MOST_PATHS, type PathReport, pathListSchema, pathQuerySchema } from '../api/topology.ts';
import { PathCounters } from '../traffic/counters.ts';
import { localSite } from '../traffic/route.ts';
import type { Traffic } from '../traffic/traffic.ts';
import type { Api } from './api.ts';

const IDLE = new PathCounters();
/** A site never changes, and a patch makes new ones, so an entry goes when its topology does. */
const routerSites = new WeakMap<Site, RouterSite>();

function routerSiteOf(site: Site): RouterSite {
  const known = routerSites.get(site) ?? routerSite(site);
  routerSites.set(site, known);
  return known;
}

/** Where a box blocks the preferred plane, probing makes the sender give up that plane's whole outer protocol. */
function previewOn(link: Link, sender: Site, receiver: Site): PathPreview {
  const [from, to] = [routerSiteOf(sender), routerSiteOf(receiver)];
  const blockOn = (plane: PlaneName): DropReason | undefined =>
    whyBlocked(link, {
      sender: sender.name,
      protocol: PLANES[plane].protocol,
      port: portOf(receiver, plane),
    });
  const preview = previewPath(from, to);
  const reason = preview.plane && blockOn(preview.plane);
  if (!preview.plane || !reason) return preview;
  const { protocol } = PLANES[preview.plane];
  const planes = from.settings.planes.filter(
    (plane) => PLANES[plane].protocol !== protocol && !blockOn(plane),
  );
  const { plane } = previewPath({ ...from, settings: { ...from.settings, planes } }, to);
  return { accepted: preview.accepted, ...(plane ? { plane } : { reason }) };
}

function describePath({ counters, topology }: Traffic, from: Site, to: Site): PathReport {
  const { delivered, dropped, activePlane, rates } = counters.path(from.name, to.name) ?? IDLE;
  const preview = previewOn(topology.link(from.name, to.name), from, to);
  return { from: from.name, to: to.name, ...preview, activePlane, delivered, dropped, ...rates };
}

function* pairsOf(topology: Topology, query: { from?: string; to?: string }): Generator<[Site, Site]> {
  const [senders = [], receivers = []] = (['from', 'to'] as const).map((field) => {
    const name = query[field];
    return name === undefined ? topology.localSites() : [localSite(topology, name, field)];
  });
  for (const from of senders) for (const to of receivers) if (from !== to) yield [from, to];
}

export function addPathRoutes(api: Api, traffic: Traffic): void {
  api.get(
    '/v1/paths',
    {
      schema: {
        summary: "Each pair of sites' negotiated plane and traffic",
        tags: ['topology'],
        querystring: pathQuerySchema,
        response: { 200: pathListSchema, ...problems },
      },
    },
    ({ query }) => {
      const paths: PathReport[] = [];
      for (const [from, to] of pairsOf(traffic.topology, query)) {
        if (paths.length === MOST_PATHS) return { paths, truncated: true };
        paths.push(describePath(traffic, from, to));
      }
      return { paths, truncated: false };
    },
  );
}
