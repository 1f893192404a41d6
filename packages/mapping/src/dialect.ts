// Other LISP implementations discard a whole message over one LCAF that they do not know, so each peer is
// told only what it has shown that it can read.

import { Action, type Eid, type Locator, type MappingRecord } from '@underpass/codecs/lisp-control';

/** Plain locators; also the Multiple Data-Planes LCAF; also Underpass's own bits and prefix locators. */
export const DIALECTS = ['plain', 'data-planes', 'underpass'] as const;
export type Dialect = (typeof DIALECTS)[number];

export type Spelling = Pick<Eid, 'explicitInstance' | 'mac48'>;

const ASSIGNED_PLANE_BITS = 0xff;

export function dialectShownBy(rlocs: readonly { planes?: number | undefined }[]): Dialect {
  let dialect: Dialect = 'plain';
  for (const { planes } of rlocs) {
    if (planes === undefined) continue;
    if (planes > ASSIGNED_PLANE_BITS) return 'underpass';
    dialect = 'data-planes';
  }
  return dialect;
}

export function visiblePlanes(dialect: Dialect, planes: number | undefined): number | undefined {
  if (planes === undefined || dialect === 'plain') return undefined;
  return dialect === 'underpass' ? planes : planes & ASSIGNED_PLANE_BITS;
}

/** The record as a peer can read it, with its EID spelt as the peer spelt the question. */
export function translate(
  record: MappingRecord,
  dialect: Dialect,
  { explicitInstance, mac48 }: Spelling,
): MappingRecord {
  const locators: Locator[] = [];
  for (const locator of record.locators) {
    if (!locator.address || (locator.prefixLength !== undefined && dialect !== 'underpass')) continue;
    const planes = visiblePlanes(dialect, locator.planes);
    locators.push(planes === locator.planes ? locator : { ...locator, planes });
  }
  const nothingUsable = locators.length === 0 && record.locators.length > 0;
  return {
    eid: explicitInstance || mac48 ? { ...record.eid, explicitInstance, mac48 } : record.eid,
    ttlMinutes: record.ttlMinutes,
    action: nothingUsable ? Action.drop : record.action,
    authoritative: record.authoritative,
    version: record.version,
    locators,
  };
}
