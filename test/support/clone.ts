import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './paths.ts';

/** Copies what a clone would hold if the working tree were committed: nothing installed, and nothing built. */
export function copyWorkingTree(folder: string): void {
  const args = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  const files = execFileSync('git', args, { cwd: ROOT, encoding: 'utf8' }).split('\0');
  for (const file of files.filter((each) => each && existsSync(join(ROOT, each))))
    cpSync(join(ROOT, file), join(folder, file));
}

/** A user's shell: without the settings of an npm that may be running this test. */
export const USER_ENVIRONMENT = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(config_local|config_prefix|lifecycle|package|command)/.test(name),
    ),
  ),
  // These two only save time: they reuse what was downloaded and compiled for the checkout.
  npm_config_prefer_offline: 'true',
  TURBO_CACHE_DIR: process.env.TURBO_CACHE_DIR ?? join(ROOT, '.turbo/cache'),
};
