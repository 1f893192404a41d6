// Every shape comes from the server's own schemas, as types only, so the page cannot drift from the API.

import type { Journey, JourneyHop, PlaneList } from '@underpass/console';
import type { Link, Site } from '@underpass/topology';

export type * from '@underpass/console';

export type Plane = PlaneList['planes'][number];
export type PlaneName = Plane['name'];
export type Layer = JourneyHop['layers'][number];
export type LayerField = Layer['fields'][number];
export type Party = keyof Journey['bytesSummed'];

/** The API spells a site as the topology file does, so its addresses are text. */
export type SiteView = Pick<Site, 'name' | 'planes' | 'instance' | 'rco' | 'nic' | 'external'> & {
  readonly eids: readonly string[];
  readonly rlocs: readonly { readonly address: string }[];
};
export type LinkView = Omit<Link, 'failedLocators'> & { readonly failedLocators: readonly string[] };

export interface TopologyView {
  readonly sites: Readonly<Record<string, Omit<SiteView, 'name'>>>;
  readonly links: readonly LinkView[];
}
