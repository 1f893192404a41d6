// A mapping record as the REST API and `underpass lig` show it.

import { formatAddress, formatPrefix } from '@underpass/codecs';
import type { Locator, MappingRecord } from '@underpass/codecs/lisp-control';
import { Capability, planesIn } from '@underpass/dataplane';

export interface LocatorView {
  /** A prefix for compact LISP; null for a kind of locator that we do not know. */
  readonly address: string | null;
  readonly priority: number;
  readonly weight: number;
  readonly reachable: boolean;
  readonly planes: readonly string[];
  readonly rco: boolean;
}

export interface RecordView {
  readonly instance: number;
  readonly prefix: string;
  readonly ttlMinutes: number;
  readonly version: number;
  /** What any of the locators accepts. */
  readonly planes: readonly string[];
  readonly rco: boolean;
  readonly locators: readonly LocatorView[];
}

export function viewRecord({ eid, ttlMinutes, version = 0, locators }: MappingRecord): RecordView {
  const views = locators.map(viewLocator);
  return {
    instance: eid.instance,
    prefix: formatPrefix(eid),
    ttlMinutes,
    version,
    planes: [...new Set(views.flatMap((view) => view.planes))],
    rco: views.some((view) => view.rco),
    locators: views,
  };
}

function viewLocator({ address, prefixLength, planes, priority, weight, reachable }: Locator): LocatorView {
  if (address === undefined) return { address: null, priority, weight, reachable, planes: [], rco: false };
  const bitmap = planes ?? Capability.lisp;
  return {
    address:
      prefixLength === undefined ? formatAddress(address) : formatPrefix({ address, length: prefixLength }),
    priority,
    weight,
    reachable,
    planes: planesIn(bitmap),
    rco: (bitmap & Capability.rco) !== 0,
  };
}
