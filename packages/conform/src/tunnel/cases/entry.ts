// A row of the table of cases: a name, the rule on each plane, and what to do.

import type { PlaneName } from '@underpass/dataplane';
import type { Outcome } from '../../case.ts';
import type { Rule } from '../../rule.ts';
import type { Peer } from '../peer.ts';

export const VXLAN = 'RFC 7348';
export const VXLAN_GPE = 'draft-ietf-nvo3-vxlan-gpe-10';
export const GENEVE = 'RFC 8926';
export const NVGRE = 'RFC 7637';
export const GRE = 'RFC 2784';
export const LISP = 'RFC 9300';
export const LISP_GPE = 'RFC 9305';
export const LISP_GPE_DRAFT = 'draft-ietf-lisp-gpe-07';
export const COMPACT = 'draft-boucadair-lisp-v6-compact-header-05';
export const GUE = 'draft-ietf-intarea-gue-09';
export const GUE_EXTENSIONS = 'draft-ietf-intarea-gue-extensions-06';
export const GTE = 'draft-herbert-tsvwg-gte-00';
export const RCO = 'draft-herbert-remotecsumoffload-00';

type Family = 'compact' | 'anyLisp' | 'anyGue' | 'udp' | 'datagram' | 'any';

const UDP: readonly Family[] = ['udp', 'datagram', 'any'];
/** From the narrowest. A plane that is not listed runs only the cases that name it. */
const FAMILIES: Readonly<Partial<Record<PlaneName, readonly Family[]>>> = {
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

/**
 * A plane takes its own rule, or else that of its narrowest family. With none, or `false`, the case is not run.
 * `gpeDraft` is LISP-GPE's rule when the user asks for the draft, where that differs from the RFC.
 */
export type Rules = Readonly<Partial<Record<PlaneName | Family | 'gpeDraft', Rule | false>>>;

export type Check = (peer: Peer) => Promise<Outcome>;

export interface Entry {
  /** Rows for different planes may share one. */
  readonly name: string;
  readonly rules: Rules;
  /** Leaves the row out where the underlay has the other IP version. */
  readonly underlay?: 4 | 6;
  readonly check: Check;
}

export function ruleOf(rules: Rules, plane: PlaneName, byDraft = false): Rule | undefined {
  const keys = [...(byDraft ? (['gpeDraft'] as const) : []), plane, ...(FAMILIES[plane] ?? [])];
  const rule = keys.map((key) => rules[key]).find((each) => each !== undefined);
  if (!rule) return undefined;
  // The sections that the draft and the RFC share have the same numbers.
  if (byDraft) return { ...rule, source: rule.source.replace(LISP_GPE, LISP_GPE_DRAFT) };
  // RFC 9300 is written for IP payloads, so it cannot require anything of LISP-L2, which only borrows its header.
  const isBorrowed = plane === 'lisp-l2' && rule.source.startsWith(LISP) && rule.level === 'must';
  return isBorrowed ? { ...rule, level: 'should' } : rule;
}

/** What to do with a zero UDP checksum on VXLAN over IPv6. */
export const VXLAN_ZERO_CHECKSUM: Rule = {
  level: 'disputed',
  source: `${VXLAN}, section 5; RFC 6936, section 4`,
  sides:
    'RFC 7348 recommends sending a zero checksum and requires accepting it, ' +
    'while RFC 6936 has IPv6 nodes neither send nor accept one unless they are configured to',
};

/** The same sections, where they describe a behaviour without requiring it. */
export function recommended(rules: Rules): Rules {
  return Object.fromEntries(
    Object.entries(rules).map(([key, rule]) => [key, rule && { ...rule, level: 'should' }]),
  );
}
