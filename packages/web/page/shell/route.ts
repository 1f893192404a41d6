// The address, as #/view?key=value, is the only record of a view's subject. So a reload, Back or a link keeps it.

import { useMemo } from 'preact/hooks';
import { type Query, queryString } from '../api/client.ts';
import type { Testbed } from '../api/testbed.ts';
import { Store, useStore } from '../ui/store.ts';

export interface ViewProps {
  readonly testbed: Testbed;
  readonly query: URLSearchParams;
}

export interface Address {
  readonly view: string;
  readonly query: URLSearchParams;
}

const hash = new Store(location.hash);
addEventListener('hashchange', () => hash.set(location.hash));

export function currentAddress(): Address {
  const [, view = '', search = ''] = /^#\/([^?]*)(.*)$/.exec(location.hash) ?? [];
  return { view, query: new URLSearchParams(search) };
}

export function useAddress(): Address {
  return useMemo(currentAddress, [useStore(hash)]);
}

export function linkTo(view: string, query: Query = {}): string {
  return `#/${view}${queryString(query)}`;
}

/** The present view, with some of its settings changed. Undefined removes one. */
export function amendedLink(changes: Query): string {
  const { view, query } = currentAddress();
  return linkTo(view, { ...Object.fromEntries(query), ...changes });
}

/** `history` is "replace" for a change so small that Back should not stop at it. */
export function follow(link: string, history: 'assign' | 'replace' = 'assign'): void {
  location[history](link);
  // The browser's own event comes later, and a quick second change must build on this one.
  hash.set(location.hash);
}

export const goTo = (view: string, query?: Query): void => follow(linkTo(view, query));

export const amend = (changes: Query, history?: 'replace'): void => follow(amendedLink(changes), history);
