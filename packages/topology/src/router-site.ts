import type { SiteSettings } from '@underpass/dataplane';
import { engineSettings } from './engine-settings.ts';
import type { Site } from './site.ts';
import type { Topology } from './topology.ts';

/** What a tunnel router needs to know about a site. It holds keys in the clear, so it must not be logged. */
export function routerSite(site: Site): { settings: SiteSettings; rlocs: Site['rlocs'] } {
  return { settings: engineSettings(site), rlocs: site.rlocs };
}

/** The names of the sites that only one of the two has, or that are written differently in them. */
export function changedSites(previous: Topology, next: Topology): Set<string> {
  const [before, after] = [previous.revealDocument().sites, next.revealDocument().sites];
  const differs = (name: string): boolean => JSON.stringify(before[name]) !== JSON.stringify(after[name]);
  return new Set([...previous.sites.keys(), ...next.sites.keys()].filter(differs));
}
