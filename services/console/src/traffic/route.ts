import type { PlaneName } from '@underpass/dataplane';
import { Problem } from '@underpass/service-kit';
import { NotInTopologyError, type Site, type Topology } from '@underpass/topology';

export interface RouteRequest {
  readonly from: string;
  readonly to?: string | undefined;
  readonly plane?: PlaneName | undefined;
}

export interface Route extends RouteRequest {
  /** The packets go to `to` whatever their addresses. Otherwise `to` is only where they are expected. */
  readonly directed: boolean;
  /** Set if a real program sends the packets. An `endpoint` has replaced its site, and sends whole frames. */
  readonly program?: 'host' | 'endpoint';
}

/** The site that a field of the request names, if the testbed runs it. */
export function localSite(topology: Topology, name: string, field: string): Site {
  try {
    const site = topology.site(name);
    if (!site.external) return site;
  } catch (error) {
    if (!(error instanceof NotInTopologyError)) throw error;
    throw new Problem(400, `${field}: ${error.message}`, { field });
  }
  throw new Problem(400, `${field}: site "${name}" is external, so the testbed does not run it`, { field });
}

export function checkedRoute(topology: Topology, { from, to, plane }: RouteRequest): Route {
  localSite(topology, from, 'from');
  if (to !== undefined) localSite(topology, to, 'to');
  return { from, to, plane, directed: to !== undefined };
}
