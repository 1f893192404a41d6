import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { expectKept, fieldsOfSchema, releasePath } from '@support/promises.ts';
import { DROP_REASONS, PLANE_NAMES } from '@underpass/dataplane';
import { topologyJsonSchema } from '@underpass/topology';
import { loadTopology, parseTopology } from '@underpass/topology/load';
import { expect, test } from 'vitest';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

function methodsOf(prototype) {
  if (!prototype || [Object, Error].includes(prototype.constructor)) return [];
  const own = Object.getOwnPropertyNames(prototype).filter((name) => name !== 'constructor');
  const isOurs = prototype.constructor.name !== 'EventEmitter';
  return isOurs ? [...own, ...methodsOf(Object.getPrototypeOf(prototype))] : [];
}

/** Down to the members of namespaces, tables of constants and classes. */
function membersOf(value, path) {
  if (typeof value === 'function')
    return [path, ...methodsOf(value.prototype).map((name) => `${path}#${name}`)];
  const isTable =
    typeof value === 'object' && [null, Object.prototype].includes(Object.getPrototypeOf(value));
  return isTable
    ? Object.entries(value).flatMap(([key, inner]) => membersOf(inner, `${path}.${key}`))
    : [path];
}

function typesOf(name) {
  const lists = read(`packages/${name}/dist/index.d.ts`).matchAll(/export (type )?\{(.*?)\}/gs);
  return [...lists].flatMap(([, allTypes, list]) =>
    list
      .split(',')
      .filter((entry) => (allTypes ? /\w/ : /\btype /).test(entry))
      .map((entry) => `${name} type ${entry.trim().split(' ').at(-1)}`),
  );
}

test('every released export is still there', async () => {
  const entries = Object.keys(JSON.parse(read('package.json')).exports).filter(
    (key) => !key.endsWith('.json'),
  );
  const found = [];
  for (const name of entries.map((key) => key.slice(2))) {
    found.push(...membersOf(await import(`@underpass/${name}`), name), ...typesOf(name));
  }
  expectKept('exports', found);
});

test('every released plane and drop reason keeps its name', () => {
  expectKept('names', [
    ...PLANE_NAMES.map((name) => `plane ${name}`),
    ...Object.keys(DROP_REASONS).map((name) => `drop reason ${name}`),
  ]);
});

test('every released key of the topology file is still known', () => {
  expectKept('topology-keys', fieldsOfSchema(topologyJsonSchema(), 'topology'));
});

test.each(readdirSync(releasePath('topologies')))('the released example %s loads', async (name) => {
  expect((await loadTopology(releasePath(`topologies/${name}`))).sites.size).toBeGreaterThan(1);
});

test('odd mixtures of settings that a release accepted still load', () => {
  const documents = readFileSync(releasePath('mixtures.jsonl'), 'utf8').trim().split('\n');
  expect(documents.length).toBeGreaterThan(0);
  for (const text of documents) expect(() => parseTopology(text), text).not.toThrow();
});
