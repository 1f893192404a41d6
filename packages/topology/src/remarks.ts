import type { FieldPath, TopologyProblem } from './error.ts';
import { isJsonObject } from './json.ts';

/** A key, as in `gue.crc`, and what to say if it is set. Nothing is said for a falsy message. */
export type Remark = readonly [key: string, message: string | false | undefined];

export const idle = (why: string): string => `has no effect, as ${why}`;

function valueAt(section: unknown, key: string): string | undefined {
  const value = key
    .split('.')
    .reduce((inner, step) => (isJsonObject(inner) ? inner[step] : undefined), section);
  return value === undefined ? undefined : (JSON.stringify(value) ?? 'a secret');
}

/** The remarks on keys that differ from their defaults. */
export function* whereSet(
  remarks: Iterable<Remark>,
  section: object,
  defaults: object,
  path: FieldPath,
): Generator<TopologyProblem> {
  const told = new Set<string>();
  for (const [key, message] of remarks) {
    if (!message || told.has(key) || valueAt(section, key) === valueAt(defaults, key)) continue;
    told.add(key);
    yield { path: [...path, ...key.split('.')], message };
  }
}
