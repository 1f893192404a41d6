import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT } from './paths.ts';

export const releasePath = (name: string) => join(ROOT, 'test/release', name);

const linesOf = (path) => readFileSync(path, 'utf8').split('\n').filter(Boolean);

/** Fails if a line of a release's list is not among `found`. With RELEASE=1, the list first gains what is new. */
export function expectKept(list: string, found: Iterable<string>) {
  const path = releasePath(`${list}.txt`);
  const names = new Set(found);
  if (process.env.RELEASE) {
    appendFileSync(path, '');
    const known = new Set(linesOf(path));
    for (const name of [...names].sort()) if (!known.has(name)) appendFileSync(path, `${name}\n`);
  }
  const promised = linesOf(path);
  expect(promised).not.toEqual([]);
  expect(
    promised.filter((name) => !names.has(name)),
    `gone from test/release/${list}.txt`,
  ).toEqual([]);
}

/** Each field of a JSON value, with its type, as in `hops[].step: string`. */
export function fieldsOf(value, path: string): string[] {
  if (value === null) return [];
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (typeof value !== 'object') return [`${path}: ${typeof value}`];
  return Object.entries(value).flatMap(([key, inner]) => fieldsOf(inner, `${path}.${key}`));
}

/** The same for a JSON Schema. An input may come to take more forms, so its types are left out. */
export function fieldsOfSchema(schema, path: string, withTypes = false): string[] {
  if (typeof schema !== 'object') return [];
  const { properties = {}, additionalProperties, items, anyOf = [], oneOf = [], allOf = [], type } = schema;
  const inner = [
    ...Object.entries(properties).map(([key, each]) => [each, `${path}.${key}`]),
    [additionalProperties, `${path}.*`],
    [items, `${path}[]`],
    ...[...anyOf, ...oneOf, ...allOf].map((each) => [each, path]),
  ];
  const types = [type ?? []].flat().map((name) => `${path}: ${name === 'integer' ? 'number' : name}`);
  return [
    ...(withTypes ? types : [path]),
    ...inner.flatMap(([each, at]) => fieldsOfSchema(each, at, withTypes)),
  ];
}

/** Each metric of a Prometheus text page with its type, and each label that a sample has. */
export function metricNames(text: string): string[] {
  const types = Array.from(text.matchAll(/^# TYPE (.*)$/gm), ([, line]) => line);
  const labels = Array.from(text.matchAll(/^(\w+)\{(.*)\} /gm)).flatMap(([, name, pairs]) =>
    Array.from(pairs.matchAll(/(\w+)="(?:[^"\\]|\\.)*"/g), ([, label]) => `${name}{${label}}`),
  );
  return [...types, ...labels.filter((line) => !/\{(service|replica)\}/.test(line))];
}
