// Which planes two sites share, and between which locators each can run (LISP-GPE, section 5.1).

import type { Address } from '@underpass/codecs';
import type { Locator } from '@underpass/codecs/lisp-control';
import { prefixOf } from '@underpass/codecs/wire';
import { Capability, PLANES, type PlaneName } from '@underpass/dataplane';
import { canBeLocator } from './link-scope.ts';
import { locatorPrefix, type RouterSite, sourceFor, usesPrefix } from './site.ts';

/** A locator of the receiver, and the sender's own to go with it. */
export interface LocatorPair {
  readonly locator: Locator;
  readonly source: Address;
  readonly destination: Address;
}

const NO_UNICAST_PRIORITY = 255;

/** A locator without the Multiple Data-Planes LCAF takes plain LISP alone. */
function bitmapOf(locator: Locator): number {
  return locator.address ? (locator.planes ?? Capability.lisp) : 0;
}

export function acceptsRco(locator: Locator): boolean {
  return (bitmapOf(locator) & Capability.rco) !== 0;
}

function accepts(locator: Locator, plane: PlaneName): boolean {
  const isPrefix = locator.prefixLength !== undefined;
  return (bitmapOf(locator) & PLANES[plane].capability) !== 0 && isPrefix === usesPrefix(plane);
}

export function acceptedPlanes(offered: readonly PlaneName[], locators: readonly Locator[]): PlaneName[] {
  return offered.filter((plane) => locators.some((locator) => accepts(locator, plane)));
}

function pairWith(site: RouterSite, plane: PlaneName, locator: Locator): LocatorPair | undefined {
  const { address, prefixLength } = locator;
  if (!address || !canBeLocator(address)) return undefined;
  if (!locator.reachable || locator.priority === NO_UNICAST_PRIORITY) return undefined;
  if (prefixLength === undefined) {
    const source = sourceFor(site, address);
    return source && { locator, source, destination: address };
  }
  const own = locatorPrefix(site.settings, plane);
  if (own?.length !== prefixLength || own.address.length !== address.length) return undefined;
  return { locator, source: own.address, destination: prefixOf(address, prefixLength).address };
}

export function pairsFor(site: RouterSite, plane: PlaneName, locators: readonly Locator[]): LocatorPair[] {
  return locators
    .filter((locator) => accepts(locator, plane))
    .flatMap((locator) => pairWith(site, plane, locator) ?? []);
}
