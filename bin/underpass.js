#!/usr/bin/env node
import { existsSync } from 'node:fs';
import { requireFitNode } from './node-version.js';

requireFitNode();

// A checkout runs its workspaces. An installed package has only the copy that scripts/package.js makes.
const main = ['../packages/cli/dist/main.js', '../dist/cli/dist/main.js']
  .map((path) => new URL(path, import.meta.url))
  .find((url) => existsSync(url));

if (main) {
  await import(main.href);
} else {
  console.error('underpass: this checkout is not built yet; run "npm run build"');
  process.exitCode = 2;
}
