// Finds sites on which a scenario's two packets differ in one respect only, in any topology.

import type { SitePair, Testbed } from '../api/testbed.ts';
import type { LinkView, SiteView } from '../api/types.ts';
import type { Need } from './scenario.ts';

/** What sets one site apart from another without changing what happens to a packet. */
const IDENTITY = ['name', 'eids', 'compactPrefix', 'compact2Prefix', 'addresses'];

const familiesOf = ({ rlocs }: SiteView): boolean[] => rlocs.map(({ address = '' }) => address.includes(':'));

function canReach(from: SiteView, to: SiteView): boolean {
  const isShared = (family: boolean): boolean => familiesOf(to).includes(family);
  return from !== to && from.instance === to.instance && familiesOf(from).some(isShared);
}

/**
 * The settings of a sender and its link that decide a packet's bytes, but for the one that is varied. A link's
 * delay or loss is not among them: it may drop the packet, and the result then says so.
 */
function likeness(site: SiteView, link: LinkView | undefined, varied: string): string {
  const left = [...IDENTITY, varied];
  const settings = [
    { ...site, rlocs: familiesOf(site) },
    link?.frameCheck ?? true,
    link?.ipv6Header ?? 'standard',
  ];
  return JSON.stringify(settings, (key, value) => (left.includes(key) ? undefined : value));
}

/** The sites for the packet without the technique, and for the one with it. */
export function findPairs(
  { localSites, writtenLinks, writtenLink }: Testbed,
  need: Need,
): [SitePair, SitePair] | undefined {
  const linkFits = (link: LinkView | undefined): boolean =>
    need.link ? link !== undefined && need.link(link) : !link?.via.length;
  // A need for a special link spares trying every pair of a large topology.
  const linkEnds = need.link && new Set(writtenLinks.filter(linkFits).flatMap(({ between }) => between));
  const candidates = (fits: (site: SiteView) => boolean, preferred: string): SiteView[] =>
    localSites
      .filter((site) => fits(site) && (linkEnds?.has(site.name) ?? true))
      .sort((a, b) => Number(b.name === preferred) - Number(a.name === preferred));

  const { varied } = need;
  const isOn = (site: SiteView): boolean =>
    varied === undefined || (varied === 'rco' ? site.rco : site.nic[varied]);
  const senders = candidates(need.sender, need.inDemo.from);
  const receivers = candidates(need.receiver, need.inDemo.to);
  const unlike = senders.filter((site) => !isOn(site));
  if (varied !== undefined && unlike.length === 0) return undefined;

  for (const from of senders.filter(isOn)) {
    const to = receivers.find((site) => canReach(from, site) && linkFits(writtenLink(from.name, site.name)));
    if (to === undefined) continue;
    const seen = (site: SiteView): string => likeness(site, writtenLink(site.name, to.name), varied ?? '');
    const twin =
      varied === undefined
        ? from
        : unlike.find((site) => seen(site) === seen(from) && linkFits(writtenLink(site.name, to.name)));
    if (twin)
      return [
        { from: twin.name, to: to.name },
        { from: from.name, to: to.name },
      ];
  }
  return undefined;
}
