// What every view needs to know about the running testbed.

import { useMemo } from 'preact/hooks';
import { apiPath } from './client.ts';
import type { LinkView, Plane, PlaneList, SiteView, TopologyView } from './types.ts';
import { usePolled } from './use-loaded.ts';

const TOPOLOGY_INTERVAL_MS = 3000;

export interface Testbed {
  readonly sites: readonly SiteView[];
  /** Those that can send and receive here: all but the external ones. */
  readonly localSites: readonly SiteView[];
  readonly planes: readonly Plane[];
  readonly writtenLinks: readonly LinkView[];
  /** Undefined for a clean link that the topology leaves implied. */
  writtenLink(a: string, b: string): LinkView | undefined;
}

const pairKey = (a: string, b: string): string => JSON.stringify([a, b].sort());

export function useTestbed(): { readonly testbed: Testbed | undefined; readonly error: Error | undefined } {
  const { value: topology, error } = usePolled<TopologyView>(apiPath('topology'), TOPOLOGY_INTERVAL_MS);
  const planeList = usePolled<PlaneList>(apiPath('planes'));
  const planes = planeList.value?.planes;

  const testbed = useMemo((): Testbed | undefined => {
    if (topology === undefined || planes === undefined) return undefined;
    const sites = Object.entries(topology.sites).map(([name, site]) => ({ ...site, name }));
    const links = new Map(topology.links.map((link) => [pairKey(...link.between), link]));
    return {
      sites,
      localSites: sites.filter((site) => !site.external),
      planes,
      writtenLinks: topology.links,
      writtenLink: (a, b) => links.get(pairKey(a, b)),
    };
  }, [topology, planes]);

  return { testbed, error: error ?? planeList.error };
}

export interface SitePair {
  readonly from: string;
  readonly to: string;
}

export function localSite({ localSites }: Testbed, name: string | undefined): SiteView | undefined {
  return localSites.find((site) => site.name === name);
}

export const locatorName = ({ address, host }: SiteView['rlocs'][number]): string => host ?? address ?? '';
