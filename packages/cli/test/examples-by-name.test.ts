import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { afterAll, expect, test } from 'vitest';
import { topologyArgument } from '../src/testbed/settings.ts';

const folder = mkdtempSync(join(tmpdir(), 'underpass-examples-'));
mkdirSync(join(folder, 'tenants'));
writeFileSync(join(folder, 'demo'), '');
process.chdir(folder);
afterAll(() => {
  process.chdir(ROOT);
  rmSync(folder, { recursive: true });
});

const resolve = topologyArgument('<topology>', '').parseArg;

test.each([
  ['pair', 'pair'],
  ['deploy/topologies/faulty-link.yaml', 'faulty-link'],
  ['tenants', 'tenants'],
])('outside the checkout, %s is the example', (typed, name) => {
  expect(resolve(typed)).toBe(join(ROOT, `deploy/topologies/${name}.yaml`));
});

test.each(['demo', 'pair.yaml', 'unknown', '-', '../topologies/pair'])("%s stays the user's own", (typed) => {
  expect(resolve(typed)).toBe(typed);
});
