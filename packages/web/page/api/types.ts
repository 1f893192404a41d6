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
  readonly rlocs: readonly { readonly address?: string; readonly host?: string }[];
  readonly compactPrefix?: string;
  readonly compact2Prefix?: string;
};

type WithTextLocators<Section> = Omit<Section, 'failedLocators'> & {
  readonly failedLocators: readonly string[];
};

/** The settings that one direction of a link may have for itself. */
export type DirectionView = Partial<WithTextLocators<Link['from'][string]>>;
export type LinkView = WithTextLocators<Omit<Link, 'from'>> & {
  readonly from: Readonly<Record<string, DirectionView>>;
};

export interface TopologyView {
  readonly sites: Readonly<Record<string, Omit<SiteView, 'name'>>>;
  readonly links: readonly LinkView[];
}
