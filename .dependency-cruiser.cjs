// The rules for imports, which `npm run lint` checks. docs/architecture.md explains the layers.
// This parser cannot read JSX, so biome.json has the rules for the web page's files.

const { readdirSync } = require('node:fs');

/** A workspace may import only from the rows above its own, so no service imports another. */
const LAYERS = [
  ['checksum'],
  ['codecs'],
  ['capture', 'dataplane'],
  ['gte', 'inspect', 'mapping', 'underlay'],
  ['analysis', 'experiments', 'linux', 'topology'],
  ['conform', 'fabric'],
  ['service-kit'],
  ['diagnose', 'testbed-runtime'],
  ['console', 'decapsulator', 'encapsulator', 'map-server', 'nic', 'probe', 'router'],
  ['lab'],
  ['web'],
  ['cli'],
];

/** These workspaces do no I/O, so their tests need no socket and no file. */
const PURE = ['analysis', 'checksum', 'codecs', 'dataplane', 'inspect', 'mapping', 'underlay'];

const folderOf = (names) => `^(packages|services)/(${names.join('|')})/`;
const workspaces = ['packages', 'services'].flatMap((parent) => readdirSync(`${__dirname}/${parent}`));
const homeless = workspaces.filter((name) => !LAYERS.flat().includes(name));
if (homeless.length > 0) throw new Error(`Give ${homeless.join(' and ')} a row in LAYERS.`);

const rules = [
  { name: 'no-circles', from: {}, to: { circular: true } },
  ...LAYERS.map((row, index) => ({
    name: 'imports-point-down',
    from: { path: folderOf(row) },
    to: { path: folderOf(LAYERS.slice(index).flat()), pathNot: '^$1/$2/' },
  })),
  {
    name: 'other-workspaces-by-name',
    from: { path: folderOf(workspaces) },
    to: { dependencyTypes: ['local'], pathNot: '^$1/$2/' },
  },
  {
    name: 'workbench-stays-off-the-fabric',
    from: { path: '^services/console/src/workbench/' },
    to: { path: ['^services/console/src/traffic/', folderOf(['fabric', 'testbed-runtime'])] },
  },
  {
    name: 'pure-packages-do-no-io',
    // The checksum package reads its own WebAssembly from a file.
    from: { path: folderOf(PURE), pathNot: '^packages/checksum/src/memory' },
    to: { dependencyTypes: ['core'], pathNot: '^(node:)?(buffer|crypto|util|zlib)$' },
  },
  { name: 'imports-resolve', from: {}, to: { couldNotResolve: true } },
];

module.exports = {
  forbidden: rules.map((rule) => ({ severity: 'error', ...rule })),
  options: {
    // swc keeps the imports of types, which count too.
    parser: 'swc',
    doNotFollow: { path: ['node_modules', '/dist/'] },
    exclude: { path: '^[^/]+/[^/]+/test/' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
