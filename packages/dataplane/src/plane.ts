import type { PayloadKind } from './packet.ts';
import type { PlaneName } from './settings.ts';

/** Bits of the Multiple Data-Planes bitmap. Those above 0xff are Underpass's own. */
export const Capability = {
  lisp: 0x01,
  lispL2: 0x02,
  vxlan: 0x04,
  vxlanGpe: 0x08,
  nvgre: 0x10,
  geneve: 0x20,
  gue: 0x40,
  lispGpe: 0x80,
  compact: 0x100,
  compact2: 0x200,
  gte: 0x400,
  rco: 0x800,
} as const;

/** What there is to know about one encapsulation. Its code is in its entry, in `planes/`. */
export interface Plane {
  readonly name: PlaneName;
  readonly title: string;
  readonly capability: number;
  /** The outer IP protocol. */
  readonly protocol: number;
  /** The usual outer destination port, or 0 for GRE. */
  readonly port: number;
  /** What the header can announce. If that is only Ethernet, IP packets are framed for the trip. */
  readonly payloads: readonly PayloadKind[];
  /** The inner checksum is not sent, so the outer one is mandatory. */
  readonly omitsInnerChecksum: boolean;
}
