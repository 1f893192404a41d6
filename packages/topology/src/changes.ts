import { isDeepStrictEqual } from 'node:util';
import { isJsonObject } from './json.ts';
import type { Topology } from './topology.ts';

const MOST_NAMED = 20;

function changedKeys(before: unknown, after: unknown): string[] {
  const [a = {}, b = {}] = [before, after].map((section) => (isJsonObject(section) ? section : {}));
  return Object.keys({ ...a, ...b }).filter((key) => !isDeepStrictEqual(a[key], b[key]));
}

function listed(verb: string, names: readonly string[]): string[] {
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '';
  return names.length > 0 ? [`${verb} ${names.slice(0, MOST_NAMED).join(', ')}${more}`] : [];
}

/** For a log, as in "removed site east; changed site west (eids)". It names keys, and never shows their values. */
export function describeChanges(previous: Topology, next: Topology): string {
  const [before, after] = [previous.revealDocument(), next.revealDocument()];
  const names = changedKeys(before.sites, after.sites);
  const withKeys = (name: string, a: unknown, b: unknown): string =>
    `${name} (${changedKeys(a, b).join(', ')})`;
  const changed = names
    .filter((name) => previous.sites.has(name) && next.sites.has(name))
    .map((name) => withKeys(`site ${name}`, before.sites[name], after.sites[name]));
  if (changedKeys(before.mapServer, after.mapServer).length > 0)
    changed.push(withKeys('mapServer', before.mapServer, after.mapServer));
  if (!isDeepStrictEqual(before.links, after.links)) changed.push('links');
  const missingFrom = ({ sites }: Topology): string[] =>
    names.filter((name) => !sites.has(name)).map((name) => `site ${name}`);
  const parts = [
    ...listed('removed', missingFrom(next)),
    ...listed('added', missingFrom(previous)),
    ...listed('changed', changed),
  ];
  return parts.join('; ') || 'the file has not changed';
}
