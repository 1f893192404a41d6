import type { PlaneName, Ports, SiteSettings } from '../settings.ts';
import type { PlaneEntry } from './entry.ts';
import { familyOf, PLANES } from './table.ts';

/** One bit announces both of GUE's variants, so a sender must find them on one port. */
const SHARES_PORT_WITH: Partial<Record<PlaneName, PlaneName>> = { gue: 'gue1', gue1: 'gue' };

/** The port on which a site receives a plane, or 0 for GRE. */
export function portOf({ ports }: { readonly ports: Ports }, plane: PlaneName): number {
  return ports[plane] ?? ports[SHARES_PORT_WITH[plane] ?? plane] ?? PLANES[plane].port;
}

/** Which planes a site may find on each outer protocol and port. */
export class PortTable {
  readonly #families = new Map<number, readonly PlaneEntry[]>();
  /** Packets come in runs to one port. */
  #lastKey = -1;
  #lastFamily: readonly PlaneEntry[] | undefined;

  /** A usual port that the site does not use keeps its planes, so that a drop there can name the plane. */
  constructor({ planes, ports, formerPorts = [] }: SiteSettings) {
    const claim = (plane: PlaneEntry, port: number): void => {
      const key = keyOf(plane.protocol, port);
      if (!this.#families.has(key)) this.#families.set(key, familyOf(plane));
    };
    for (const some of [ports, ...formerPorts]) {
      for (const name of planes) claim(PLANES[name], portOf({ ports: some }, name));
    }
    for (const plane of Object.values(PLANES)) claim(plane, portOf({ ports }, plane.name));
  }

  planesOn(protocol: number, port: number): readonly PlaneEntry[] | undefined {
    const key = keyOf(protocol, port);
    if (key !== this.#lastKey) this.#lastFamily = this.#families.get(key);
    this.#lastKey = key;
    return this.#lastFamily;
  }
}

function keyOf(protocol: number, port: number): number {
  return (protocol << 16) | port;
}
