// What every view needs to know about the running testbed.

import { useMemo } from 'preact/hooks';
import { apiPath } from './client.ts';
import type { LinkView, Plane, PlaneList, SiteView, TopologyView } from './types.ts';
import { usePolled } from './use-polled.ts';

const TOPOLOGY_INTERVAL_MS = 3000;

export interface Testbed {
  readonly sites: readonly SiteView[];
  /** Those that can send and receive here: all but the external ones. */
  readonly localSites: readonly SiteView[];
  readonly planes: readonly Plane[];
  readonly writtenLinks: readonly LinkView[];
  /** Undefined for a clean link that the topology leaves implied. */
  writtenLink(a: string, b: string): LinkView | undefined;
  refresh(): Promise<void>;
}

const pairKey = (a: string, b: string): string => JSON.stringify([a, b].sort());

export function useTestbed(): { readonly testbed: Testbed | undefined; readonly error: Error | undefined } {
  const {
    value: topology,
    error,
    refresh,
  } = usePolled<TopologyView>(apiPath('topology'), TOPOLOGY_INTERVAL_MS);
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
      refresh,
    };
  }, [topology, planes, refresh]);

  return { testbed, error: error ?? planeList.error };
}

export interface SitePair {
  readonly from: string;
  readonly to: string;
}

/** The pair that a form starts with: what the address names, else the first two sites. */
export function startingPair({ localSites }: Testbed, query?: URLSearchParams): SitePair {
  const names = localSites.map(({ name }) => name);
  const named = (key: string): string | undefined => names.find((name) => name === query?.get(key));
  const from = named('from') ?? names[0] ?? '';
  return { from, to: named('to') ?? names.find((name) => name !== from) ?? from };
}
