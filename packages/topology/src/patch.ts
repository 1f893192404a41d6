import { linkKey } from './checks.ts';
import { type FieldPath, NotInTopologyError, TopologyError } from './error.ts';
import { isDeeperThan, isJsonObject, type JsonObject, mergePatch } from './json.ts';
import { Topology } from './topology.ts';

const DEEPEST_PATCH = 16;

function refuse(path: FieldPath, message: string): never {
  throw new TopologyError([{ path, message }]);
}

function checkedPatch(patch: unknown, path: FieldPath): JsonObject {
  if (!isJsonObject(patch)) refuse(path, 'a patch must be a JSON object');
  if (isDeeperThan(patch, DEEPEST_PATCH)) refuse(path, `a patch may nest ${DEEPEST_PATCH} levels at most`);
  return patch;
}

/** Whoever may call the API need not be trusted with the services' environment. */
function refuseEnvironmentKeys(value: unknown, path: FieldPath): void {
  if (typeof value !== 'object' || value === null) return;
  if ('env' in value) refuse(path, 'only the topology file can take a key from the environment');
  for (const [key, inner] of Object.entries(value)) refuseEnvironmentKeys(inner, [...path, key]);
}

/** A new topology with a JSON Merge Patch (RFC 7396) applied to one site. */
export function patchSite(topology: Topology, name: string, patch: unknown): Topology {
  const site = topology.site(name);
  const path = ['sites', name];
  const changes = checkedPatch(patch, path);
  if ('key' in changes) refuse([...path, 'key'], 'can change only in the topology file');
  if ('external' in changes && Boolean(changes.external) !== site.external) {
    refuse([...path, 'external'], 'can change only in the topology file, as it decides which services start');
  }
  refuseEnvironmentKeys(changes, path);

  const document = topology.revealDocument();
  const sites = { ...document.sites, [name]: mergePatch(document.sites[name], changes) };
  return new Topology({ ...document, sites });
}

/** The same for the link between two sites, which the file may have left implied. */
export function patchLink(topology: Topology, a: string, b: string, patch: unknown): Topology {
  const key = linkKey(topology.site(a).name, topology.site(b).name);
  if (a === b) throw new NotInTopologyError('a link needs two different sites');

  const written = topology.links.findIndex((link) => linkKey(...link.between) === key);
  const index = written < 0 ? topology.links.length : written;
  const { between, ...changes } = checkedPatch(patch, ['links', index]);
  const namesThisLink =
    Array.isArray(between) && between.length === 2 && between.includes(a) && between.includes(b);
  if (between !== undefined && !namesThisLink) refuse(['links', index, 'between'], 'cannot change');

  const document = topology.revealDocument();
  const links: unknown[] = document.links ?? [];
  links[index] = mergePatch(links[index] ?? { between: [a, b] }, changes);
  return new Topology({ ...document, links });
}
