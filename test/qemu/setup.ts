// The test files run side by side and boot the same guest, so it is built once, before any of them.

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from '../support/paths.ts';

export const GUEST_FOLDER = join(ROOT, 'node_modules/.cache/underpass-guest');

export function setup(): void {
  execFileSync(join(ROOT, 'test/qemu/build-guest.sh'), [GUEST_FOLDER], { stdio: 'pipe' });
}
