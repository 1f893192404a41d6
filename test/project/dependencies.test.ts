import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { expect, test } from 'vitest';
import { readJson, workspaces } from '../../scripts/workspaces.js';

test.each(['.', 'packages/linux'])('%s pins koffi, whose undocumented `node.poll` may change', (folder) => {
  const { optionalDependencies } = JSON.parse(readFileSync(join(ROOT, folder, 'package.json'), 'utf8'));
  expect(optionalDependencies.koffi).toMatch(/^\d+\.\d+\.\d+$/);
});

test.each(['dependencies', 'optionalDependencies'])(
  "the installed package's %s are those of its workspaces",
  (list) => {
    const needed = workspaces().flatMap(({ manifest }) => Object.entries(manifest[list] ?? {}));
    const thirdParty = needed.filter(([name]) => !name.startsWith('@underpass/'));
    expect(new Set(Object.entries(readJson('package.json')[list]).map(String))).toEqual(
      new Set(thirdParty.map(String)),
    );
  },
);
