import type { VNode } from 'preact';
import { formatCount } from '../ui/format.ts';

const TONES: Readonly<Record<string, string>> = {
  good: 'good',
  intact: 'good',
  delivered: 'good',
  bad: 'bad',
  malformed: 'bad',
  damaged: 'bad',
  missing: 'bad',
  'lost going back': 'bad',
  partial: 'warn',
  truncated: 'warn',
  unchecked: 'warn',
  unfinished: 'warn',
};

/** The class that colours a verdict of `check` or an outcome of `compare`. */
export const toneOfVerdict = (verdict: string): string => TONES[verdict] ?? 'neutral';

export function VerdictChip({
  verdict,
  count,
}: {
  readonly verdict: string;
  readonly count?: number;
}): VNode {
  return (
    <span class={`chip ${toneOfVerdict(verdict)}`}>
      {count !== undefined && `${formatCount(count)} `}
      {verdict}
    </span>
  );
}

export function VerdictCounts({ counts }: { readonly counts: Readonly<Record<string, number>> }): VNode {
  return (
    <span class="row">
      {Object.entries(counts).map(
        ([verdict, count]) => count > 0 && <VerdictChip key={verdict} verdict={verdict} count={count} />,
      )}
    </span>
  );
}
