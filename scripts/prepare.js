// npm runs "prepare" before it packs this folder, which is also how it installs from a git URL. It runs it
// for `npm install` and `npx underpass` within the checkout too, and those need no package.

import { realpathSync } from 'node:fs';
import { ROOT } from './workspaces.js';

const { npm_command: command, npm_config_local_prefix: project = ROOT } = process.env;
const isDependency = realpathSync(project) !== realpathSync(ROOT);

if (command === 'pack' || command === 'publish' || isDependency) {
  await import('./build.js');
  await import('./package.js');
}
