import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { expect, test } from 'vitest';

test.each(['.', 'packages/linux'])('%s pins koffi, whose undocumented `node.poll` may change', (folder) => {
  const { optionalDependencies } = JSON.parse(readFileSync(join(ROOT, folder, 'package.json'), 'utf8'));
  expect(optionalDependencies.koffi).toMatch(/^\d+\.\d+\.\d+$/);
});
