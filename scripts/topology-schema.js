// Writes deploy/topology.schema.json from the zod schema. Run it after changing the schema.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { topologyJsonSchema } from '@underpass/topology';
import { ROOT } from './workspaces.js';

writeFileSync(
  join(ROOT, 'deploy/topology.schema.json'),
  `${JSON.stringify(topologyJsonSchema(), undefined, 2)}\n`,
);
