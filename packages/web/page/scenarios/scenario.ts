// A scenario sends two packets that differ in one respect, and says what to look at. It changes no setting.

import type { SitePair } from '../api/testbed.ts';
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
  /** For a technique that is a site's setting: the first packet comes from a site that is the same without it. */
  readonly varied?: 'rco' | 'zeroPass';
}

export interface Trial {
  readonly label: string;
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
  readonly need: Need;
  readonly trials: readonly [before: Trial, after: Trial];
  /** It opens on the first. */
  readonly sights: readonly Sight[];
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
