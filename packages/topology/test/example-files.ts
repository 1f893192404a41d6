import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';

export const EXAMPLES = join(ROOT, 'deploy/topologies');
export const EXAMPLE_FILES = readdirSync(EXAMPLES, { recursive: true }).filter((name) =>
  name.endsWith('.yaml'),
);
