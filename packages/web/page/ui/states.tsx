// What stands in for content that is missing, on its way, or refused.

import type { ComponentChildren, VNode } from 'preact';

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

/** For an answer that has not come yet. */
export function Pending({
  what,
  error,
}: {
  readonly what: string;
  readonly error: Error | undefined;
}): VNode {
  return error ? (
    <Empty title={`Could not load ${what}`}>{error.message}</Empty>
  ) : (
    <Loading>Loading {what}…</Loading>
  );
}

export function Refusal({ error }: { readonly error: Error | undefined }): VNode | null {
  if (error === undefined) return null;
  return (
    <p class="notice bad" role="alert">
      {error.message}
    </p>
  );
}
