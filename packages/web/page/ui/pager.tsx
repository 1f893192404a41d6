import type { VNode } from 'preact';
import { formatCount } from './format.ts';

interface PagerProps {
  /** What is listed, in the plural. */
  readonly noun: string;
  readonly offset: number;
  readonly size: number;
  readonly total: number;
  onChange(offset: number): void;
}

/** Nothing while all fits on the first page. */
export function Pager({ noun, offset, size, total, onChange }: PagerProps): VNode | null {
  if (offset === 0 && total <= size) return null;
  const last = Math.min(total, offset + size);
  return (
    <span class="row">
      <output class="hint">
        {formatCount(Math.min(last, offset + 1))}–{formatCount(last)} of {formatCount(total)}
      </output>
      <button
        type="button"
        data-repeats
        aria-label={`Previous ${noun}`}
        disabled={offset === 0}
        onClick={() => onChange(Math.max(0, offset - size))}
      >
        ←
      </button>
      <button
        type="button"
        data-repeats
        aria-label={`Next ${noun}`}
        disabled={last === total}
        onClick={() => onChange(offset + size)}
      >
        →
      </button>
    </span>
  );
}
