// Lays the built workspaces out under dist/, as the one package that users install.
// Files keep their places within a workspace, so the WebAssembly and the web page are found as in a checkout.

import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { ROOT, readJson, workspaces } from './workspaces.js';

const OUT = join(ROOT, 'dist');
const WORKSPACE_IMPORT = /\b(from |import ?\(?)(['"])(@underpass\/[^'"]+)\2/g;

/** Maps each specifier, such as `@underpass/codecs/wire`, to its file under dist/. */
function entryPoints() {
  const entries = workspaces().flatMap(({ name, manifest }) =>
    Object.entries(manifest.exports ?? {}).map(([subpath, target]) => [
      manifest.name + subpath.slice(1),
      join(OUT, name, target.default),
    ]),
  );
  return new Map(entries);
}

function makeImportsRelative(file, targets) {
  const source = readFileSync(file, 'utf8').replace(WORKSPACE_IMPORT, (_, keyword, quote, specifier) => {
    if (!targets.has(specifier)) throw new Error(`${file} imports ${specifier}, which no workspace exports`);
    const path = relative(dirname(file), targets.get(specifier)).replaceAll(sep, '/');
    return `${keyword}${quote}${path.startsWith('.') ? path : `./${path}`}${quote}`;
  });
  writeFileSync(file, source);
}

const { version } = readJson('package.json');
rmSync(OUT, { recursive: true, force: true });
for (const { name, folder } of workspaces()) {
  for (const part of ['dist', 'README.md'].filter((each) => existsSync(join(folder, each)))) {
    cpSync(join(folder, part), join(OUT, name, part), { recursive: true });
  }
  writeFileSync(join(OUT, name, 'package.json'), `${JSON.stringify({ type: 'module', version })}\n`);
}
const targets = entryPoints();
for (const file of readdirSync(OUT, { recursive: true })) {
  if (/\.(js|d\.ts)$/.test(file)) makeImportsRelative(join(OUT, file), targets);
}
