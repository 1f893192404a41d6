// The view and its settings live in the address, as #/view?key=value, so a reload or a link keeps them.

import { useEffect, useMemo, useState } from 'preact/hooks';
import { type Query, queryString } from '../api/client.ts';
import type { Testbed } from '../api/testbed.ts';

export interface ViewProps {
  readonly testbed: Testbed;
  readonly query: URLSearchParams;
}

export function linkTo(view: string, query: Query = {}): string {
  return `#/${view}${queryString(query)}`;
}

/** The present view, with some of its settings changed. Undefined removes one. */
export function amendedLink(query: URLSearchParams, changes: Query): string {
  return location.hash.replace(/\?.*/, '') + queryString({ ...Object.fromEntries(query), ...changes });
}

export function goTo(view: string, query: Query = {}): void {
  location.hash = linkTo(view, query);
}

export function useRoute(): { readonly view: string; readonly query: URLSearchParams } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    follow();
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return useMemo(() => {
    const [, view = '', search = ''] = /^#\/([^?]*)(.*)$/.exec(hash) ?? [];
    return { view, query: new URLSearchParams(search) };
  }, [hash]);
}
