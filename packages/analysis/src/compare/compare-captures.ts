import type { CaptureSource } from '../follow/source.ts';
import { Comparison, type ComparisonOptions } from './comparison.ts';
import type { Fate } from './fates.ts';
import type { ComparisonSummary } from './summary.ts';

/** What `underpass compare` says of two captures. It is about packets arriving, and not about whether a tunnel works. */
export interface CompareResult extends ComparisonSummary {
  /** What was amiss in the files, such as an end inside a record. */
  readonly warnings: readonly string[];
}

/** Follows each packet of `sent` into `received`. `onFate` is told what became of each, in order. */
export async function compareCaptures(
  sent: CaptureSource,
  received: CaptureSource,
  options: ComparisonOptions & { readonly onFate?: ((fate: Fate) => void) | undefined },
): Promise<CompareResult> {
  const comparison = await Comparison.of(sent, received, options);
  try {
    if (options.onFate) for (const fate of comparison.fates()) options.onFate(fate);
    return { ...comparison.summary(), warnings: comparison.followers.flatMap(({ warnings }) => warnings) };
  } finally {
    comparison.close();
  }
}
