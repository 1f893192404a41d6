import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readJson, workspaces } from '../../../scripts/workspaces.js';

/** A workspace may import only from the rows above its own. So no service imports another. */
const LAYERS = [
  ['checksum'],
  ['codecs'],
  ['capture', 'dataplane'],
  ['gte', 'inspect', 'mapping', 'underlay'],
  ['analysis', 'experiments', 'linux', 'topology'],
  ['conform', 'fabric'],
  ['service-kit'],
  ['testbed-runtime'],
  ['console', 'decapsulator', 'encapsulator', 'map-server', 'nic', 'router'],
  ['web'],
  ['cli'],
];

/** These do no I/O, and take time and randomness as parameters. */
const PURE = ['analysis', 'checksum', 'codecs', 'dataplane', 'inspect', 'mapping', 'underlay'];
const PURE_BUILT_INS = ['node:buffer', 'node:crypto', 'node:util', 'node:zlib'];
const AMBIENT =
  /\b(Date\.now|new Date\(\)|performance\.now|Math\.random|setTimeout|setInterval|process\.(env|hrtime|std)|console\.)/;
/** The checksum package loads its own WebAssembly. */
const EXCEPTIONS = [['checksum', 'node:fs']];

const layerOf = (name) => LAYERS.findIndex((row) => row.includes(name));
const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0];

function sourcesOf(folder) {
  const files = readdirSync(join(folder, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  return files.map((file) => {
    const code = readFileSync(join(folder, 'src', file), 'utf8').replace(
      /^\s*\/\*.*?\*\/|^\s*\/\/.*?$/gms,
      '',
    );
    const imports = code.matchAll(/(?:^(?:import|export|\})[^'\n]* from |^import |\bimport\()'([^']+)'/gm);
    return { file, code, imports: Array.from(imports, ([, specifier]) => specifier) };
  });
}

describe.each(workspaces())('$name', ({ name, folder, manifest }) => {
  const sources = sourcesOf(folder);
  const imports = sources.flatMap(({ file, imports }) => imports.map((specifier) => ({ file, specifier })));
  const declared = Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies });

  test('depends only on the layers below it', () => {
    expect(LAYERS.flat()).toContain(name);
    const workspacesUsed = declared
      .filter((each) => each.startsWith('@underpass/'))
      .map((each) => each.split('/')[1]);
    expect(workspacesUsed.filter((each) => layerOf(each) >= layerOf(name))).toEqual([]);
  });

  test('imports only its own files and what it declares', () => {
    expect(imports.length).toBeGreaterThan(0);
    const isAllowed = ({ file, specifier }) =>
      specifier.startsWith('.')
        ? !relative(folder, resolve(folder, 'src', dirname(file), specifier)).startsWith('..')
        : specifier.startsWith('node:') || declared.includes(packageOf(specifier));
    expect(imports.filter((each) => !isAllowed(each))).toEqual([]);
  });

  if (PURE.includes(name)) {
    test('does no I/O, and reads no clock', () => {
      const allowed = [
        ...PURE_BUILT_INS,
        ...EXCEPTIONS.filter(([owner]) => owner === name).map(([, module]) => module),
      ];
      expect(
        imports.filter(({ specifier }) => specifier.startsWith('node:') && !allowed.includes(specifier)),
      ).toEqual([]);
      expect(sources.filter(({ code }) => AMBIENT.test(code)).map(({ file }) => file)).toEqual([]);
    });
  }
});

test.each(['dependencies', 'optionalDependencies'])(
  "the installed package's %s are those of its workspaces",
  (list) => {
    const needed = workspaces().flatMap(({ manifest }) => Object.entries(manifest[list] ?? {}));
    const thirdParty = needed.filter(([name]) => !name.startsWith('@underpass/'));
    expect(new Set(Object.entries(readJson('package.json')[list]).map(String))).toEqual(
      new Set(thirdParty.map(String)),
    );
  },
);
