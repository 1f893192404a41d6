import { Capability } from '../plane.ts';
import { PLANE_NAMES, type PlaneName } from '../settings.ts';
import { compact2Plane, compactPlane } from './compact.ts';
import type { PlaneEntry } from './entry.ts';
import { genevePlane } from './geneve.ts';
import { gtePlane, gue1Plane, guePlane } from './gue/planes.ts';
import { lispGpePlane, lispL2Plane, lispPlane } from './lisp.ts';
import { nvgrePlane } from './nvgre.ts';
import { vxlanGpePlane, vxlanPlane } from './vxlan.ts';

/** Of the planes on one port, a packet belongs to the first that recognises it. */
export const PLANES: Readonly<Record<PlaneName, PlaneEntry>> = {
  'lisp-compact': compactPlane,
  'lisp-compact2': compact2Plane,
  'lisp-gpe': lispGpePlane,
  lisp: lispPlane,
  'lisp-l2': lispL2Plane,
  gue1: gue1Plane,
  gue: guePlane,
  gte: gtePlane,
  vxlan: vxlanPlane,
  'vxlan-gpe': vxlanGpePlane,
  geneve: genevePlane,
  nvgre: nvgrePlane,
};

const ALL = Object.values(PLANES);

/** The Multiple Data-Planes bitmap of a site that accepts these planes. */
export function capabilitiesOf(planes: readonly PlaneName[], rco: boolean): number {
  return planes.reduce((bitmap, name) => bitmap | PLANES[name].capability, rco ? Capability.rco : 0);
}

/** GUE's bit stands for both its variants. */
export function planesIn(bitmap: number): PlaneName[] {
  return PLANE_NAMES.filter((name) => bitmap & PLANES[name].capability);
}

/** The planes that share an outer protocol and port, in the order in which to try them. */
export function planesOn(protocol: number, port: number): PlaneEntry[] {
  return ALL.filter((plane) => plane.protocol === protocol && plane.port === port);
}
