// A row of the table of cases: a name, the rule on each plane, and what to do.

import type { PlaneName } from '@underpass/dataplane';
import type { Outcome, Rule } from '../../case.ts';
import type { Peer } from '../peer.ts';

export const VXLAN = 'RFC 7348';
export const VXLAN_GPE = 'draft-ietf-nvo3-vxlan-gpe-10';
export const GENEVE = 'RFC 8926';
export const NVGRE = 'RFC 7637';
export const GRE = 'RFC 2784';
export const LISP = 'RFC 9300';
export const LISP_GPE = 'draft-ietf-lisp-gpe-07';
export const COMPACT = 'draft-boucadair-lisp-v6-compact-header-05';
export const GUE = 'draft-ietf-intarea-gue-09';
export const GUE_EXTENSIONS = 'draft-ietf-intarea-gue-extensions-06';
export const GTE = 'draft-herbert-tsvwg-gte-00';
export const RCO = 'draft-herbert-remotecsumoffload-00';

type Family = 'compact' | 'anyLisp' | 'anyGue' | 'udp' | 'datagram' | 'any';

const UDP: readonly Family[] = ['udp', 'datagram', 'any'];
/** From the narrowest. */
const FAMILIES: Readonly<Record<PlaneName, readonly Family[]>> = {
  lisp: ['anyLisp', ...UDP],
  'lisp-l2': ['anyLisp', ...UDP],
  'lisp-gpe': ['anyLisp', ...UDP],
  'lisp-compact': ['compact', 'anyLisp', ...UDP],
  'lisp-compact2': ['compact', 'anyLisp', ...UDP],
  gue: ['anyGue', ...UDP],
  gue1: ['anyGue', ...UDP],
  gte: ['any'],
  vxlan: UDP,
  'vxlan-gpe': UDP,
  geneve: UDP,
  nvgre: ['datagram', 'any'],
};

/** A plane takes its own rule, or else that of its narrowest family. With none, or `false`, the case is not run. */
export type Rules = Readonly<Partial<Record<PlaneName | Family, Rule | false>>>;

export type Check = (peer: Peer) => Promise<Outcome>;

export interface Entry {
  /** Rows for different planes may share one. */
  readonly name: string;
  readonly rules: Rules;
  /** Leaves the row out where the underlay has the other IP version. */
  readonly underlay?: 4 | 6;
  readonly check: Check;
}

export function ruleOf(rules: Rules, plane: PlaneName): Rule | undefined {
  return [plane, ...FAMILIES[plane]].map((key) => rules[key]).find((rule) => rule !== undefined) || undefined;
}
