import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { topologyJsonSchema } from '../src/index.ts';
import { parseTopology } from '../src/load.ts';
import { EXAMPLE_FILES } from './example-files.ts';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const manual = read('docs/reference/topology.md');
const schema = JSON.parse(read('deploy/topology.schema.json'));
const fitsSchema = new Ajv({ strict: false }).compile(schema);

const examples = [
  ...EXAMPLE_FILES.map((name) => [name, read(`deploy/topologies/${name}`)]),
  ...Array.from(manual.matchAll(/```yaml\n(.*?)```/gs), ([, text], index) => [
    `example ${index + 1} of the manual`,
    text,
  ]),
];

test('deploy/topology.schema.json is current (if not: npm run schema)', () => {
  expect(schema).toEqual(topologyJsonSchema());
});

test.each(examples)('%s loads, and fits the JSON Schema', (_, text) => {
  expect(parseTopology(text).sites.size).toBeGreaterThan(1);
  fitsSchema(parse(text, { merge: true }));
  expect(fitsSchema.errors).toBeNull();
});

test('the JSON Schema takes a plane in any letter case, but no unknown plane or key', () => {
  const fits = (more) => fitsSchema({ sites: { west: { eids: ['10.1.0.0/16'], ...more } } });
  expect([fits({ planes: ['Lisp-GPE'] }), fits({ planes: ['geu'] }), fits({ roc: true })]).toEqual([
    true,
    false,
    false,
  ]);
});

test('the manual names every key', () => {
  const keysOf = (node) =>
    typeof node === 'object' && node !== null
      ? [...Object.keys(node.properties ?? {}), ...Object.values(node).flatMap(keysOf)]
      : [];
  const named = new Set(manual.match(/`[^`\n]+`/g).flatMap((code) => code.match(/[\w$-]+/g) ?? []));
  expect(keysOf(schema).filter((key) => !named.has(key))).toEqual([]);
});
