// What stands in for content that is missing or on its way.

import type { ComponentChildren, VNode } from 'preact';
import { isGone, isPassing } from '../api/client.ts';

export function Empty({
  title,
  children,
}: {
  readonly title: string;
  readonly children?: ComponentChildren;
}): VNode {
  return (
    <div class="state">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Loading({ children }: { readonly children: ComponentChildren }): VNode {
  return (
    <div class="state loading" role="status">
      {children}
    </div>
  );
}

/** For a subject that the address names, and that is not there. `what` is its kind, such as "site". */
export function Gone({
  what,
  children,
}: {
  readonly what: string;
  readonly children: ComponentChildren;
}): VNode {
  return <Empty title={`This ${what} is gone`}>{children}</Empty>;
}

/** For an answer that has not come. `what` is the kind of thing, such as "capture". */
export function Pending({
  what,
  error,
}: {
  readonly what: string;
  readonly error: Error | undefined;
}): VNode {
  if (error === undefined) return <Loading>Loading the {what}…</Loading>;
  if (isGone(error)) return <Gone what={what}>{error.message}</Gone>;
  return (
    <Empty title={`Could not load the ${what}`}>
      {error.message} {isPassing(error) && 'The page keeps trying.'}
    </Empty>
  );
}
