// What the console and the process that does a job tell each other.

import type { Change, ComparisonSummary, Excuse } from '@underpass/analysis/compare';
import type { Report } from '@underpass/diagnose/report';
import type { RowPlan } from '../../storage/row-file.ts';

/** The process reads this from its standard input, as JSON. It inherits the descriptors in the plans. */
export interface Job {
  readonly task: keyof Results;
  /** For a comparison, the sent capture comes first. */
  readonly captures: readonly { readonly name: string; readonly plan: RowPlan }[];
  readonly ports: readonly (readonly [port: number, tunnel: string])[];
  readonly folder: string;
}

export interface Results {
  readonly compare: { readonly summary: ComparisonSummary; readonly peakMegabytes: number };
  readonly diagnose: { readonly report: Report };
}

/** A comparison writes a line for each sent packet: the place of its outcome in `OUTCOMES` as a digit, and then this. */
export type FateLine = readonly [matches: number[], changes: Change[], excuse?: Excuse];

/** The last line of every job is this, as JSON. It is the only line that starts with a brace. */
export type Ending<Task extends keyof Results = keyof Results> = Results[Task] | { readonly error: string };
