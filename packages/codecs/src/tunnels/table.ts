// The one list of data planes. The engine, the capture tools, the topology schema and the services all read it.

import { LISP_CONTROL_PORT, Protocol } from '../net/numbers.ts';
import type { Format } from './format.ts';
import { geneveFormat } from './geneve/format.ts';
import { nvgreFormat } from './gre/format.ts';
import { gteFormat, gue1Format, gueFormat } from './gue/format.ts';
import { compactFormat, lispFormat, lispGpeFormat, lispL2Format } from './lisp/format.ts';
import { cannotBeVxlan, vxlanFormat, vxlanGpeFormat } from './vxlan/format.ts';

const { gre, tcp, udp } = Protocol;

/** Announces Remote Checksum Offload, which is no plane. No row may take this bit. */
const RCO_CAPABILITY = 0x800;

/**
 * A row holds a plane's name, its bit in the Multiple Data-Planes bitmap, its outer protocol, its usual port, and its
 * format. Bits above 0xff are Underpass's own. Add rows only at the end: the testbed's messages number a plane by its
 * row, counting from 1, and of the planes that share a port the later ones get the first chance to recognise a packet.
 */
const ROWS = [
  row('lisp', 0x001, udp, 4341, lispFormat),
  row('lisp-l2', 0x002, udp, 8472, lispL2Format),
  row('lisp-gpe', 0x080, udp, 4341, lispGpeFormat),
  row('lisp-compact', 0x100, udp, 4341, compactFormat(1)),
  row('lisp-compact2', 0x200, udp, 4341, compactFormat(2)),
  row('gue', 0x040, udp, 6080, gueFormat),
  row('gue1', 0x040, udp, 6080, gue1Format),
  row('gte', 0x400, tcp, 6080, gteFormat),
  row('vxlan', 0x004, udp, 4789, vxlanFormat),
  row('vxlan-gpe', 0x008, udp, 4790, vxlanGpeFormat),
  row('geneve', 0x020, udp, 6081, geneveFormat),
  row('nvgre', 0x010, gre, 0, nvgreFormat),
];

export type PlaneName = (typeof ROWS)[number]['name'];

interface Row<Name> extends Pick<Format, 'title' | 'payloads' | 'omitsInnerChecksum'> {
  readonly name: Name;
  readonly capability: number;
  /** The outer IP protocol. */
  readonly protocol: number;
  /** The usual outer destination port, or 0 for GRE. */
  readonly port: number;
  readonly format: Format;
}

export type Plane = Row<PlaneName>;

function row<Name extends string>(
  name: Name,
  capability: number,
  protocol: number,
  port: number,
  format: Format,
): Row<Name> {
  const { title, payloads, omitsInnerChecksum } = format;
  return { name, title, capability, protocol, port, payloads, omitsInnerChecksum, format };
}

export const PLANE_NAMES: readonly PlaneName[] = ROWS.map(({ name }) => name);
export const PLANE_TABLE = Object.fromEntries(ROWS.map((plane) => [plane.name, plane])) as Readonly<
  Record<PlaneName, Plane>
>;

/** A locator that announces no bitmap accepts `lisp` alone. */
export const Capability = { lisp: PLANE_TABLE.lisp.capability, rco: RCO_CAPABILITY } as const;
/** Every bit that is in use, from the lowest. */
export const CAPABILITY_BITS: readonly number[] = [
  ...new Set([RCO_CAPABILITY, ...ROWS.map(({ capability }) => capability)]),
].sort((a, b) => a - b);

/** Short names for the ports that code needs to name. */
export const Port = {
  lisp: PLANE_TABLE.lisp.port,
  lispL2: PLANE_TABLE['lisp-l2'].port,
  lispControl: LISP_CONTROL_PORT,
  vxlan: PLANE_TABLE.vxlan.port,
  vxlanGpe: PLANE_TABLE['vxlan-gpe'].port,
  /** GUE on UDP, and GTE on TCP. */
  gue: PLANE_TABLE.gue.port,
  geneve: PLANE_TABLE.geneve.port,
} as const;

const keyOf = (protocol: number, port: number): number => (protocol << 16) | port;
const NO_PLANES: readonly Plane[] = [];
const FAMILIES = new Map<number, readonly Plane[]>();
for (const plane of ROWS)
  FAMILIES.set(keyOf(plane.protocol, plane.port), [plane, ...familyOn(plane.protocol, plane.port)]);

/** The planes whose usual protocol and port these are, in the order in which to try them. */
export function familyOn(protocol: number, port: number): readonly Plane[] {
  return FAMILIES.get(keyOf(protocol, port)) ?? NO_PLANES;
}

/** Which plane of a family the header at `at` belongs to. */
export function recogniseAmong(
  family: readonly Plane[],
  view: DataView,
  at: number,
  end: number,
): Plane | undefined {
  for (const plane of family) if (plane.format.recognises(view, at, end)) return plane;
  return undefined;
}

/** The plane of the header at `at`, for a reader that knows only the usual ports. */
export function identify(
  protocol: number,
  port: number,
  view: DataView,
  at: number,
  end: number,
): Plane | undefined {
  const plane = recogniseAmong(familyOn(protocol, port), view, at, end);
  return plane?.name === 'lisp-l2' && !cannotBeVxlan(view, at, end) ? PLANE_TABLE.vxlan : plane;
}
