// Bundles the workspace in the current folder: one module for each entry in its `exports`, and one for each
// further source file named as an argument. Node takes about a millisecond to load a module, however small.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';
import { ROOT } from './workspaces.js';

// Each bundle gets its own copy of the header accessors that it uses. Across modules V8 cannot fold an offset
// into the code that uses it, which costs a third of the time for each packet.
const WIRE = '@underpass/codecs/wire';

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const sources = [
  ...Object.values(manifest.exports).map((entry) => entry.default.replace(/^\.\/dist(.*)\.js$/, 'src$1.ts')),
  ...process.argv.slice(2),
];

await build({
  input: Object.fromEntries(sources.map((source) => [source.replace(/^src\/|\.ts$/g, ''), source])),
  platform: 'node',
  external: (id, _importer, isResolved) =>
    !isResolved && /^[^./]/.test(id) && id !== WIRE && !sources.includes(id),
  resolve: { alias: { [WIRE]: join(ROOT, 'packages/codecs/src/wire.ts') } },
  treeshake: { moduleSideEffects: false },
  output: { dir: 'dist', chunkFileNames: 'shared-[name].js', minifyInternalExports: false },
});
