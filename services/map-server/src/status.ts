import type { ReloadOutcome } from '@underpass/service-kit';
import { instancesOf, type Site } from '@underpass/topology';
import { listRegistrations, type Page } from './listing.ts';
import type { MapServer } from './map-server.ts';

/** The body of `GET /v1/status`. */
export interface MapServerStatus {
  readonly service: 'map-server';
  readonly ready: boolean;
  readonly reasons: readonly string[];
  readonly listen: string | null;
  /** The latest one. */
  readonly reload: ReloadOutcome | null;
  /** The first page of them. */
  readonly registrations: Page;
  /** The sites that have prefixes, and have registered none. */
  readonly unregistered: readonly string[];
  readonly subscriptions: number;
  /** By reason. */
  readonly refusals: Readonly<Record<string, number>>;
}

function isUnregistered(site: Site, { sites, table }: MapServer): boolean {
  for (const instance of instancesOf(site)) {
    for (const eid of site.eids) {
      for (const slot of table.served.within({ ...eid, instance }))
        if (sites.ownerOf(table.recordAt(slot).eid) === site) return false;
    }
  }
  return site.eids.length > 0;
}

export async function statusOf(
  server: MapServer,
  listen: string | undefined,
  problem: string | undefined,
  reload: ReloadOutcome | undefined,
): Promise<MapServerStatus> {
  const { sites, table, subscriptions, refusals } = server;
  return {
    service: 'map-server',
    ready: problem === undefined,
    reasons: problem === undefined ? [] : [problem],
    listen: listen ?? null,
    reload: reload ?? null,
    registrations: await listRegistrations(sites, table),
    unregistered: [...sites.all()].filter((site) => isUnregistered(site, server)).map(({ name }) => name),
    subscriptions: subscriptions.size,
    refusals: Object.fromEntries([...refusals.counts].filter(([, count]) => count > 0)),
  };
}
