export { type CaptureSource, feedOf } from '../follow/source.ts';
export type { Excuse } from './absences.ts';
export { type Change, changeText } from './change.ts';
export { type CompareResult, compareCaptures } from './compare-captures.ts';
export { Comparison, type ComparisonOptions } from './comparison.ts';
export { type Fate, OUTCOMES, type Outcome } from './fates.ts';
export { Seen, type Sightings } from './sightings.ts';
export type { ChangeGroup, ComparisonSummary, OutcomeGroup } from './summary.ts';
