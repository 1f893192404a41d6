// The engine's entry for each row in the table of planes. Most need nothing but their format.

import { Capability, familyOn, PLANE_NAMES, type Plane, type PlaneName } from '@underpass/codecs/wire';
import { compactSpecials } from './compact.ts';
import { type PlaneEntry, planeEntry, type Specials } from './entry.ts';
import { GENEVE } from './geneve.ts';
import { GTE, GUE, GUE1 } from './gue/planes.ts';
import { NVGRE } from './nvgre.ts';

const SPECIALS: Partial<Record<PlaneName, Specials>> = {
  'lisp-compact': compactSpecials(1),
  'lisp-compact2': compactSpecials(2),
  gue: GUE,
  gue1: GUE1,
  gte: GTE,
  geneve: GENEVE,
  nvgre: NVGRE,
};

export const PLANES = Object.fromEntries(
  PLANE_NAMES.map((name) => [name, planeEntry(name, SPECIALS[name])]),
) as Readonly<Record<PlaneName, PlaneEntry>>;

/** The Multiple Data-Planes bitmap of a site that accepts these planes. */
export function capabilitiesOf(planes: readonly PlaneName[], rco: boolean): number {
  return planes.reduce<number>((bitmap, name) => bitmap | PLANES[name].capability, rco ? Capability.rco : 0);
}

/** GUE's bit stands for both its variants. */
export function planesIn(bitmap: number): PlaneName[] {
  return PLANE_NAMES.filter((name) => bitmap & PLANES[name].capability);
}

/** The planes that tell each other's packets apart, and so can share a port, in the order in which to try them. */
export function familyOf({ protocol, port }: Plane): PlaneEntry[] {
  return familyOn(protocol, port).map(({ name }) => PLANES[name]);
}
