// Installs and builds whatever is missing or stale. It must run on a fresh clone, so it imports no package.
// Everything goes to standard error, which leaves standard output to the command that follows.

import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { requireFitNode } from '../bin/node-version.js';
import { ROOT, readJson } from './workspaces.js';

const STANDARD_ERROR = 2;

/** npm records what it installed in node_modules/.package-lock.json. */
function isInstalled() {
  if (!existsSync(join(ROOT, 'node_modules/.package-lock.json'))) return false;
  const installed = readJson('node_modules/.package-lock.json').packages;
  return Object.entries(readJson('package-lock.json').packages).every(
    ([path, { optional, version }]) =>
      path === '' || optional || (path in installed && installed[path].version === version),
  );
}

/** Without `quiet`, the output shows as it comes. With it, only if the command fails. */
function run(command, args, { quiet = false } = {}) {
  const output = quiet ? 'pipe' : STANDARD_ERROR;
  const result = spawnSync(command, args, {
    cwd: ROOT,
    env: { ...process.env, TURBO_TELEMETRY_DISABLED: '1' },
    stdio: ['ignore', output, output],
    shell: process.platform === 'win32' && command === 'npm',
  });
  if (result.status === 0) return;
  if (quiet) console.error(`${result.stdout}${result.stderr}`);
  console.error(`${[command, ...args].join(' ')} failed${result.error ? `: ${result.error.message}` : ''}`);
  process.exit(result.status ?? 1);
}

requireFitNode();
if (!isInstalled()) {
  console.error('Installing dependencies...');
  // An outer npm's settings arrive through the environment, and these would install elsewhere or not at all.
  const here = ['--prefix', '.', '--global=false', '--location=project', '--dry-run=false'];
  run('npm', [
    'ci',
    '--include=dev',
    '--include=optional',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
    ...here,
  ]);
}
if (!existsSync(join(ROOT, 'packages/cli/dist'))) console.error('Building...');
run(process.execPath, ['node_modules/turbo/bin/turbo', 'run', 'build', '--output-logs=errors-only'], {
  quiet: true,
});
