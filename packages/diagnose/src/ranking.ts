// Runs the rules, and folds each symptom beneath the finding that explains it.

import type { Cause, Claim, Remark } from './causes/cause.ts';
import { CAUSES } from './causes/table.ts';
import type { Address } from './observations/address.ts';
import type { Observations } from './observations/observations.ts';
import { entryOf } from './observations/tally.ts';
import { CONFIDENCES } from './report.ts';

/** A fault that hits only some packets does not explain a symptom that hits this many times as many. */
const MAX_EXPLAINED = 8;

export interface Ranked {
  readonly cause: Cause;
  readonly claim: Claim;
  readonly symptoms: { readonly cause: Cause; readonly claim: Claim }[];
}

/** The same for both directions between two endpoints. */
export function pairOf({ from, to }: { readonly from: Address; readonly to: Address }): string {
  return [JSON.stringify(from), JSON.stringify(to)].sort().join();
}

export function pairsOf({ direction, related = [] }: Claim): string[] {
  return [...new Set([direction, ...related].map(pairOf))];
}

/** The findings come with the one that explains the most packets first. */
export function rank(seen: Observations): { findings: Ranked[]; remarks: Remark[] } {
  const findings: Ranked[] = [];
  const remarks: Remark[] = [];
  const byPair = new Map<string, Ranked[]>();
  for (const cause of CAUSES) {
    const claims: Claim[] = [];
    for (const found of cause.find(seen)) {
      if ('note' in found) remarks.push(found);
      else claims.push(found);
    }
    for (const claim of claims.sort(bySurety)) {
      const isSameFault = (earlier: Ranked): boolean =>
        earlier.cause.name === cause.name && pairsOf(earlier.claim).length > 1;
      const root =
        byPair.get(pairOf(claim.direction))?.find((earlier) => explains(earlier, cause, claim)) ??
        pairsOf(claim)
          .flatMap((pair) => byPair.get(pair) ?? [])
          .find(isSameFault);
      const ranked = root ?? { cause, claim, symptoms: [] };
      if (!root) findings.push(ranked);
      else if (![root, ...root.symptoms].some((each) => isRestated(each, cause, claim)))
        root.symptoms.push({ cause, claim });
      for (const pair of root ? [] : pairsOf(claim)) entryOf(byPair, pair, () => []).push(ranked);
    }
  }
  const weightOf = ({ claim, symptoms }: Ranked): number =>
    Math.max(claim.weight, ...symptoms.map((each) => each.claim.weight));
  return { findings: findings.sort((a, b) => weightOf(b) - weightOf(a)), remarks };
}

/** The last test keeps the order of the two files from deciding which direction is named. */
function bySurety(a: Claim, b: Claim): number {
  const surer = CONFIDENCES.indexOf(a.confidence) - CONFIDENCES.indexOf(b.confidence);
  return surer || b.weight - a.weight || (a.summary < b.summary ? -1 : Number(a.summary > b.summary));
}

function explains(root: Ranked, cause: Cause, claim: Claim): boolean {
  const { explains: symptoms, name } = root.cause;
  if (name === cause.name || symptoms === 'all') return true;
  return symptoms.includes(cause.name) && claim.weight <= MAX_EXPLAINED * root.claim.weight;
}

/** Each capture may show the same thing, and each direction may show the same disagreement. */
function isRestated(earlier: Pick<Ranked, 'cause' | 'claim'>, cause: Cause, claim: Claim): boolean {
  if (earlier.cause.name !== cause.name) return false;
  return [earlier.claim.direction, ...(earlier.claim.related ?? [])].some(
    ({ from, to }) => from === claim.direction.from && to === claim.direction.to,
  );
}
