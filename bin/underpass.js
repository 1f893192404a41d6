#!/usr/bin/env node
import { existsSync } from 'node:fs';
import { requireFitNode } from './node-version.js';

requireFitNode();

// The router and the map-server reload at SIGHUP. Its default action would kill them while they are still loading
// their modules, so the signal is held back until they can act on it.
if (process.argv[2] === 'router' || (process.argv[2] === 'serve' && process.argv.includes('map-server'))) {
  let isPending = false;
  process.on('SIGHUP', () => {
    isPending = true;
  });
  process.once('underpass:can-reload', () => isPending && process.emit('SIGHUP'));
}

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
