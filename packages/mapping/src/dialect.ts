// Other LISP implementations discard a message over one LCAF that they do not know, or crash on it. So each
// peer is told only what it has shown that it can read.
//
// Underpass shows itself without that risk: by an xTR-ID, which is free-form, that starts with its name.

import { createHash } from 'node:crypto';
import {
  Action,
  type Eid,
  type Locator,
  type MappingRecord,
  type XtrIdentity,
} from '@underpass/codecs/lisp-control';

/** Plain locators; also the Multiple Data-Planes LCAF; also Underpass's own bits, locators and versions. */
export const DIALECTS = ['plain', 'data-planes', 'underpass'] as const;
export type Dialect = (typeof DIALECTS)[number];

export type Spelling = Pick<Eid, 'explicitInstance' | 'mac48'>;

const ASSIGNED_PLANE_BITS = 0xff;
const MARK = Buffer.from('Underpass');
const XTR_ID_LENGTH = 16;

/** The same for the same name. */
export function underpassIdentity(name: string): XtrIdentity {
  const digest = createHash('sha256').update(name).digest();
  return {
    xtrId: Buffer.concat([MARK, digest], XTR_ID_LENGTH),
    siteId: digest.readBigUInt64BE(XTR_ID_LENGTH),
  };
}

export function isUnderpass(identity: XtrIdentity | undefined): identity is XtrIdentity {
  return identity !== undefined && MARK.equals(identity.xtrId.subarray(0, MARK.length));
}

/** Whether the locators are those of an Underpass router. */
export function areUnderpass(locators: readonly Locator[]): boolean {
  return locators.some(({ underpass }) => underpass);
}

export function dialectShownBy(
  rlocs: readonly { planes?: number | undefined }[],
  identity?: XtrIdentity,
): Dialect {
  if (isUnderpass(identity)) return 'underpass';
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

/** Gives `planes`, which a topology declares, to each locator that does not name its own. */
export function withDeclaredPlanes(record: MappingRecord, planes: number | undefined): MappingRecord {
  if (planes === undefined || record.locators.every((locator) => locator.planes !== undefined)) return record;
  return { ...record, locators: record.locators.map((it) => ({ ...it, planes: it.planes ?? planes })) };
}

const NO_ADDRESS = new Uint8Array();

/** Rising addresses, IPv4 first (RFC 9301 section 5.5). Prefixes come last, as not every peer is shown them. */
export function byAddress(a: Locator, b: Locator): number {
  const [first, second] = [a.address ?? NO_ADDRESS, b.address ?? NO_ADDRESS];
  const byKind = Number(a.prefixLength !== undefined) - Number(b.prefixLength !== undefined);
  return byKind || first.length - second.length || Buffer.compare(first, second);
}

/** The record as a peer can read it, with its EID spelt as the peer spelt the question. */
export function translate(
  record: MappingRecord,
  dialect: Dialect,
  { explicitInstance, mac48 }: Spelling,
): MappingRecord {
  const isOutsider = dialect !== 'underpass';
  const locators: Locator[] = [];
  for (const locator of record.locators) {
    if (!locator.address || (locator.prefixLength !== undefined && isOutsider)) continue;
    const hidesSomething = isOutsider && locator.planes !== undefined;
    locators.push(
      hidesSomething
        ? { ...locator, planes: visiblePlanes(dialect, locator.planes), underpass: undefined }
        : locator,
    );
  }
  const nothingUsable = locators.length === 0 && record.locators.length > 0;
  // An outsider would order a digest as RFC 9302 does, and drop the packets of a version that seems old.
  const hidesVersion = isOutsider && areUnderpass(record.locators);
  return {
    eid: explicitInstance || mac48 ? { ...record.eid, explicitInstance, mac48 } : record.eid,
    ttlMinutes: record.ttlMinutes,
    action: nothingUsable ? Action.drop : record.action,
    authoritative: record.authoritative,
    version: hidesVersion ? 0 : record.version,
    locators: locators.length > 1 ? locators.sort(byAddress) : locators,
  };
}
