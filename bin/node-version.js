// Some dependencies `require()` ES modules, which these are the first versions of Node to allow.

const OLDEST_MINOR = { 20: 19, 21: Number.POSITIVE_INFINITY, 22: 12 };

/** Ends the process with one line if this Node is not among the `engines` of package.json. */
export function requireFitNode() {
  const [major, minor] = process.versions.node.split('.').map(Number);
  if (major >= 20 && minor >= (OLDEST_MINOR[major] || 0)) return;
  console.error(
    `underpass: needs Node 22.12 or newer, or Node 20 from 20.19 on; this is ${process.versions.node}`,
  );
  process.exit(2);
}
