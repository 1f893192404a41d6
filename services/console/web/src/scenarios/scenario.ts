// A scenario sends a few packets that differ in one respect, and says what to look at. It changes no setting.

import type { SitePair, Testbed } from '../api/testbed.ts';
import type { Journey, JourneyHop, LinkView, PacketRequest, SiteView } from '../api/types.ts';
import type { Pointer } from '../journey/choice.ts';

/** The kind of sites that a packet must travel between. */
export interface Need {
  /** Completes "This topology lacks …". */
  readonly description: string;
  /** The pair that the demo topology has for it, which is tried first. */
  readonly inDemo: SitePair;
  sender(site: SiteView): boolean;
  receiver(site: SiteView): boolean;
  /** What is asked of the link. Unless given, it must have no boxes. */
  link?(link: LinkView): boolean;
}

export interface Trial {
  readonly label: string;
  readonly need: Need;
  readonly packet: Omit<PacketRequest, 'from' | 'to'>;
  /** The drop that makes the scenario's point. Without it, the packet should arrive. */
  readonly dropsAs?: Journey['reason'];
}

export interface Sight {
  readonly text: string;
  readonly trial: number;
  hop(hops: readonly JourneyHop[]): number;
  readonly pointer?: Pointer;
}

export interface Scenario {
  readonly name: string;
  readonly title: string;
  readonly source: string;
  readonly question: string;
  readonly problem: string;
  readonly idea: string;
  /** What the trials are compared by. */
  readonly measure: { readonly label: string; bytes(journey: Journey): number };
  readonly trials: readonly Trial[];
  /** It opens on the first. */
  readonly sights: readonly Sight[];
}

function canReach(from: SiteView, to: SiteView): boolean {
  const families = ({ rlocs }: SiteView): boolean[] => rlocs.map(({ address }) => address.includes(':'));
  return (
    from !== to &&
    from.instance === to.instance &&
    families(from).some((family) => families(to).includes(family))
  );
}

/** Two sites that meet the need, in any topology. */
export function findPair(
  { localSites, writtenLinks, writtenLink }: Testbed,
  need: Need,
): SitePair | undefined {
  const linkFits = (link: LinkView | undefined): boolean =>
    need.link ? link !== undefined && need.link(link) : !link?.via.length;
  // A need for a special link spares trying every pair of a large topology.
  const linkEnds = need.link && new Set(writtenLinks.filter(linkFits).flatMap(({ between }) => between));
  const candidates = (fits: (site: SiteView) => boolean, preferred: string): SiteView[] =>
    localSites
      .filter((site) => fits(site) && (linkEnds?.has(site.name) ?? true))
      .sort((a, b) => Number(b.name === preferred) - Number(a.name === preferred));

  const receivers = candidates(need.receiver, need.inDemo.to);
  for (const from of candidates(need.sender, need.inDemo.from)) {
    const to = receivers.find((site) => canReach(from, site) && linkFits(writtenLink(from.name, site.name)));
    if (to) return { from: from.name, to: to.name };
  }
  return undefined;
}

/** What the topology lacks for the scenario. Empty if it can run. */
export function unmetNeeds(testbed: Testbed, { trials }: Scenario): string[] {
  const needs = new Set(trials.map(({ need }) => need));
  return [...needs]
    .filter((need) => findPair(testbed, need) === undefined)
    .map(({ description }) => description);
}

type HopFinder = Sight['hop'];

export const firstHopAt =
  (service: string): HopFinder =>
  (hops) =>
    hops.findIndex((hop) => hop.service === service);

export const lastHopAt =
  (service: string): HopFinder =>
  (hops) =>
    hops.findLastIndex((hop) => hop.service === service);

export const dropHop: HopFinder = (hops) => hops.findIndex(({ reason }) => reason !== undefined);
