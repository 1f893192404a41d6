// What the tables of captures, comparisons and replays have in common.

import type { VNode } from 'preact';
import { api, apiPath } from '../api/client.ts';
import type { Action } from '../api/use-action.ts';
import { linkTo } from '../shell/route.ts';
import { formatClock } from '../ui/format.ts';

export const captureName = ({ name }: { readonly name?: string | undefined }): string =>
  name || 'Unnamed capture';

export function CaptureLink({
  capture,
}: {
  readonly capture: { readonly id: string; readonly name?: string | undefined };
}): VNode {
  return (
    <a href={linkTo('captures', { id: capture.id })}>
      <bdi>{captureName(capture)}</bdi>
    </a>
  );
}

export function BackToCaptures(): VNode {
  return (
    <p>
      <a href={linkTo('captures')}>← All captures</a>
    </p>
  );
}

export function ExpiryCell({ expiresAt }: { readonly expiresAt: string | undefined }): VNode {
  const time = new Date(expiresAt ?? Number.NaN);
  const day =
    time.toDateString() === new Date().toDateString()
      ? ''
      : `${time.toLocaleDateString('en', { month: 'short', day: 'numeric' })}, `;
  return (
    <td data-label="Kept until" class="number muted">
      {expiresAt && day + formatClock(time)}
    </td>
  );
}

interface DeleteProps {
  readonly action: Action;
  readonly kind: 'captures' | 'comparisons' | 'replays';
  readonly id: string;
  /** Completes "Deleted …". */
  readonly what: string;
}

export function DeleteButton({ action, kind, id, what }: DeleteProps): VNode {
  const path = apiPath(kind, id);
  const undo = { done: `Deleted ${what}.`, restore: () => api.post(`${path}/restore`) };
  return (
    <button
      type="button"
      class="quiet"
      onClick={() => action.run(() => api.delete(`${path}?undoable=true`), { undo })}
    >
      Delete
    </button>
  );
}
