// What the console and its comparing process tell each other.

import type { Change, ComparisonSummary } from '@underpass/analysis/compare';
import type { RowPlan } from '../../storage/row-file.ts';

/** The process reads this from its standard input, as JSON. It inherits the descriptors in the plans. */
export interface Job {
  readonly sent: RowPlan;
  readonly received: RowPlan;
  readonly ports: readonly (readonly [port: number, tunnel: string])[];
  readonly folder: string;
}

/** It writes a line for each sent packet: the place of its outcome in `OUTCOMES` as a digit, and then this as JSON. */
export type FateLine = readonly [matches: number[], changes: Change[]];

/** The last line is this, as JSON. */
export type Ending =
  { readonly summary: ComparisonSummary; readonly peakMegabytes: number } | { readonly error: string };
