// What a site tells the mapping system about itself.

import type { Address, Prefix } from '@underpass/codecs';
import { encodeRecord, type Locator, type MappingRecord } from '@underpass/codecs/lisp-control';
import { crc32 } from '@underpass/codecs/wire';
import { capabilitiesOf, PLANES, type PlaneName, type SiteSettings } from '@underpass/dataplane';
import { byAddress } from './dialect.ts';

export interface OwnLocator {
  readonly address: Address;
  readonly priority: number;
  readonly weight: number;
  /** Clears the locator's R flag and its locator-status bit. */
  readonly down?: boolean;
}

export interface RouterSite {
  readonly settings: SiteSettings;
  readonly rlocs: readonly OwnLocator[];
  /** Its router may be of another make. */
  readonly isForeign?: boolean;
}

const DEFAULT_TTL_MINUTES = 10;
const NO_EID = { instance: 0, address: new Uint8Array(4), length: 0 };

/** Compact planes are sent between prefixes, not addresses. */
export function usesPrefix(plane: PlaneName): boolean {
  return PLANES[plane].omitsInnerChecksum;
}

export function locatorPrefix(settings: SiteSettings, plane: PlaneName): Prefix | undefined {
  return plane === 'lisp-compact' ? settings.compactPrefix : settings.compact2Prefix;
}

export function locatorsOf({ settings, rlocs, isForeign }: RouterSite): Locator[] {
  const underpass = isForeign ? undefined : true;
  const addressed = settings.planes.filter((plane) => !usesPrefix(plane));
  const planes = capabilitiesOf(addressed, settings.rco);
  const locators: Locator[] = rlocs.map(({ address, priority, weight, down }) => ({
    address,
    planes,
    underpass,
    priority,
    weight,
    reachable: !down,
  }));
  for (const plane of settings.planes.filter(usesPrefix).sort()) {
    const prefix = locatorPrefix(settings, plane);
    if (!prefix) continue;
    const { address, length: prefixLength } = prefix;
    const { capability } = PLANES[plane];
    locators.push({
      address,
      prefixLength,
      planes: capability,
      underpass,
      priority: 1,
      weight: 100,
      reachable: true,
    });
  }
  return locators.sort(byAddress);
}

/** Equal for equal locator sets, whatever the EID. */
export function encodeLocators(locators: readonly Locator[], version = 0): Uint8Array {
  return encodeRecord({ eid: NO_EID, ttlMinutes: 0, version, locators });
}

/**
 * A digest rather than a count, so that a site's replicas agree on it, also after a restart. RFC 9302 orders
 * versions, so no other implementation is shown it.
 * LISP-GPE carries only the low byte, which must not be the null version either.
 */
export function versionOf(locators: readonly Locator[]): number {
  const bytes = encodeLocators(locators);
  const digest = crc32(bytes, 0, bytes.length) >>> 0;
  return (digest & 0xf00) | (((digest >>> 12) % 0xff) + 1);
}

/** What the site registers. They also serve as its static mappings. */
export function recordsOf(site: RouterSite, ttlMinutes = DEFAULT_TTL_MINUTES): MappingRecord[] {
  const { eids, instance: own, trunkInstances } = site.settings;
  const locators = locatorsOf(site);
  const version = versionOf(locators);
  const prefixes = [own, ...trunkInstances].flatMap((instance) =>
    eids.map(({ address, length }) => ({ instance, address, length })),
  );
  return prefixes.map((eid) => ({
    eid,
    ttlMinutes,
    authoritative: true,
    version,
    locators,
  }));
}

/** The site's locators in the family of `destination`, best first. */
export function sourcesFor({ rlocs }: RouterSite, destination: Address): Address[] {
  const usable = rlocs.filter(({ address, down }) => address.length === destination.length && !down);
  return usable.toSorted((a, b) => a.priority - b.priority).map(({ address }) => address);
}

export function sourceFor(site: RouterSite, destination: Address): Address | undefined {
  return sourcesFor(site, destination)[0];
}

/** Where a control message comes from. The fabric joins any two families, so any locator is better than none. */
export function controlSource(site: RouterSite, destination: Address): Address {
  return sourceFor(site, destination) ?? site.rlocs[0]?.address ?? new Uint8Array(destination.length);
}
