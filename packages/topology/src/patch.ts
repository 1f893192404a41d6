import { linkKey } from './checks.ts';
import { type FieldPath, NotInTopologyError, TopologyError } from './error.ts';
import { isDeeperThan, isJsonObject, type JsonObject, mergePatch } from './json.ts';
import { secretsIn } from './secret.ts';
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

/** A new topology with the site added, or put in the place of the one that has its name. */
export function putSite(topology: Topology, name: string, settings: unknown): Topology {
  const path = ['sites', name];
  const site = checkedPatch(settings, path);
  refuseEnvironmentKeys(site, path);
  const document = topology.revealDocument();
  const former = topology.sites.get(name);
  const key = former && document.sites[name]?.key;
  const next = new Topology({
    ...document,
    sites: { ...document.sites, [name]: { ...(key && { key }), ...site } },
  });
  if (!former) return next;

  if ('key' in site && site.key !== key) refuse([...path, 'key'], 'cannot change; remove the site first');
  if (next.site(name).external !== former.external)
    refuse([...path, 'external'], 'cannot change; remove the site first');
  // What GET shows has no secrets, and sending that back must not turn their protection off.
  if (secretsIn(next.site(name)).length < secretsIn(former).length)
    refuse(path, 'has secrets that this leaves out; give them again, or remove them with a patch first');
  return next;
}

/** A new topology without the site, its links and its settings at the map-server. */
export function removeSite(topology: Topology, name: string): Topology {
  topology.site(name);
  if (topology.sites.size === 1) refuse(['sites', name], 'is the last site, and a topology needs one');
  const document = topology.revealDocument();
  delete document.sites[name];
  delete document.mapServer?.sites?.[name];
  document.links &&= document.links.filter((_, index) => !topology.links[index]?.between.includes(name));
  return new Topology(document);
}

/** All that `removeSite` takes out of a topology, keys included. */
export interface SiteRemains {
  readonly name: string;
  /** Its place among the sites. */
  readonly position: number;
  readonly site: unknown;
  readonly registration: unknown;
  readonly links: readonly { readonly between: readonly string[]; readonly settings: unknown }[];
}

export function remainsOf(topology: Topology, name: string): SiteRemains {
  const { sites, mapServer, links = [] } = topology.revealDocument();
  return {
    name,
    position: Object.keys(sites).indexOf(name),
    site: sites[name],
    registration: Object.entries(mapServer?.sites ?? {}).find(([each]) => each === name)?.[1],
    links: topology.links.flatMap(({ between }, index) =>
      between.includes(name) ? { between, settings: links[index] } : [],
    ),
  };
}

/** Undoes `removeSite`. A link whose other site has gone since then stays away. */
export function restoreSite(topology: Topology, remains: SiteRemains): Topology {
  const { name, position, site, registration } = remains;
  if (topology.sites.has(name)) refuse(['sites', name], 'another site has this name now');
  const document = topology.revealDocument();
  const sites = Object.entries<unknown>(document.sites).toSpliced(position, 0, [name, site]);
  const links = remains.links
    .filter(({ between }) => between.some((end) => topology.sites.has(end)))
    .map(({ settings }) => settings);
  return new Topology({
    ...document,
    sites: Object.fromEntries(sites),
    links: [...(document.links ?? []), ...links],
    ...(registration !== undefined && {
      mapServer: { ...document.mapServer, sites: { ...document.mapServer?.sites, [name]: registration } },
    }),
  });
}

/** The same as `patchSite` for the link between two sites, which the file may have left implied. */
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
