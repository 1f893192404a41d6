// A mapping record as the REST API and `underpass lig` show it.

import { formatAddress, formatPrefix } from '@underpass/codecs';
import type { Locator, MappingRecord } from '@underpass/codecs/lisp-control';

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

const BITS = {
  lisp: 1,
  'lisp-l2': 2,
  'lisp-gpe': 0x80,
  'lisp-compact': 0x100,
  'lisp-compact2': 0x200,
  gue: 0x40,
  gue1: 0x40,
  gte: 0x400,
  vxlan: 4,
  'vxlan-gpe': 8,
  geneve: 0x20,
  nvgre: 0x10,
};
const RCO_BIT = 0x800;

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
  const bitmap = planes ?? BITS.lisp;
  return {
    address:
      prefixLength === undefined ? formatAddress(address) : formatPrefix({ address, length: prefixLength }),
    priority,
    weight,
    reachable,
    planes: Object.entries(BITS)
      .filter(([, bit]) => bitmap & bit)
      .map(([name]) => name),
    rco: (bitmap & RCO_BIT) !== 0,
  };
}
