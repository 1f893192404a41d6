import { formatPrefix } from '@underpass/codecs';
import { linkFrom } from '@underpass/underlay';
import { z } from 'zod';
import { asTyped } from './as-typed.ts';
import { checkTestbedRlocs, checkTopology, linkKey, unknownSite } from './checks.ts';
import {
  formatProblem,
  MOST_PROBLEMS,
  NotInTopologyError,
  TopologyError,
  type TopologyProblem,
} from './error.ts';
import { isJsonObject, type JsonObject } from './json.ts';
import { type Link, linkSchema } from './link.ts';
import { type MapServerSettings, mapServerSchema } from './map-server.ts';
import { choosePlanes, protectedPlanes } from './protection.ts';
import { splitRlocs } from './rloc.ts';
import { stableMacAddress } from './router.ts';
import { secretsIn } from './secret.ts';
import { type Site, siteSchema } from './site.ts';
import { trunkInstancesOf } from './trunks.ts';
import { validate } from './validate.ts';
import { redactedView } from './view.ts';
import { type Runner, warningsOf } from './warnings.ts';

const MAC_BITS = 48;
const MOST_SITES = 2000;
const MOST_LINKS = 20_000;
const WARNINGS_SHOWN = 20;

const topologySchema = z.strictObject({
  $schema: z.string().optional().describe('For editors; ignored'),
  version: z.literal(1).default(1),
  mapServer: mapServerSchema.prefault({}),
  sites: z.record(z.string(), siteSchema).describe('The sites, by name'),
  links: z.array(linkSchema).max(MOST_LINKS).default([]).describe('Sites with no entry get a clean link'),
});

/** A topology as its author wrote it: no defaults, and keys in the clear. */
export type TopologyDocument = z.input<typeof topologySchema>;

export interface TopologyView {
  readonly version: 1;
  readonly mapServer: JsonObject;
  readonly sites: Readonly<Record<string, JsonObject>>;
  readonly links: readonly JsonObject[];
}

/** Applied before the schema, which would drop a `__proto__` key without a word. */
function checkSiteNames(document: unknown): void {
  if (!isJsonObject(document) || !isJsonObject(document.sites)) return;
  const names = Object.keys(document.sites);
  if (names.length === 0 || names.length > MOST_SITES) {
    throw new TopologyError([{ path: ['sites'], message: `needs 1 to ${MOST_SITES} sites` }]);
  }
  if (names.includes('__proto__')) {
    throw new TopologyError([{ path: ['sites', '__proto__'], message: 'this name is reserved' }]);
  }
}

/** Adds to each site what follows from its secrets, and from the other sites. */
function settleSites(parsed: z.output<typeof topologySchema>['sites'], document: unknown): Site[] {
  const sections = isJsonObject(document) && isJsonObject(document.sites) ? document.sites : {};
  const written = Object.entries(parsed).map(([name, site]) => {
    const isBridge = site.eids.length === 0;
    const macAddress = stableMacAddress(name, site.instance, ...site.eids.slice(0, 1).map(formatPrefix));
    const eids = isBridge ? [{ address: macAddress, length: MAC_BITS }] : site.eids;
    return { name, ...site, ...splitRlocs(site.rlocs), eids, isBridge, macAddress };
  });
  const trunks = trunkInstancesOf(written);
  return written.map((site, index) => {
    const section = sections[site.name];
    const isListed = isJsonObject(section) && section.planes !== undefined;
    const declaresPlanes = isListed || protectedPlanes(site).length > 0;
    return { ...site, ...choosePlanes(site, isListed), declaresPlanes, trunkInstances: trunks[index] ?? [] };
  });
}

/** A valid topology. It never changes: a patch makes a new one. */
export class Topology {
  readonly mapServer: MapServerSettings;
  readonly sites: ReadonlyMap<string, Site>;
  /** Only those that are written out; see `link`. */
  readonly links: readonly Link[];
  readonly #linksByKey: ReadonlyMap<string, Link>;
  readonly #cleanLink = linkSchema.parse({ between: ['', ''] });
  readonly #document: string;

  /** Throws a TopologyError unless `written` is valid. */
  constructor(written: unknown) {
    checkSiteNames(written);
    const document = asTyped(topologySchema, written);
    const parsed = validate(topologySchema, document);
    const sites = settleSites(parsed.sites, document);
    const problems: TopologyProblem[] = [];
    for (const problem of checkTopology(sites, parsed.links, parsed.mapServer)) {
      if (problems.push(problem) === MOST_PROBLEMS) break;
    }
    if (problems.length > 0) throw new TopologyError(problems);

    this.mapServer = parsed.mapServer;
    this.sites = new Map(sites.map((site) => [site.name, site]));
    this.links = parsed.links;
    this.#linksByKey = new Map(parsed.links.map((link) => [linkKey(...link.between), link]));
    this.#document = JSON.stringify(document);
  }

  /** Throws a NotInTopologyError, which suggests the nearest name, if there is no such site. */
  site(name: string): Site {
    const site = this.sites.get(name);
    if (site === undefined) throw new NotInTopologyError(unknownSite(name, this.sites.keys()));
    return site;
  }

  /** The sites that the testbed runs services for. */
  localSites(): Site[] {
    return [...this.sites.values()].filter((site) => !site.external);
  }

  /** The link as written, with `between` in the file's order, or else a clean one. */
  link(a: string, b: string): Link {
    return this.#linksByKey.get(linkKey(a, b)) ?? { ...this.#cleanLink, between: [a, b] };
  }

  /** The link as the frames that `from` sends meet it, with that direction's overrides applied. */
  linkFrom(from: string, to: string): Link {
    return linkFrom(this.link(from, to), from);
  }

  /** A line for each setting that does not do what it seems to. With `since`, only those that are new. */
  warnings(runner?: Runner, since?: Topology): string[] {
    const linesOf = (topology: Topology): string[] =>
      Array.from(warningsOf(topology, runner), (warning) => formatProblem(warning));
    const known = new Set(since && linesOf(since));
    const lines = linesOf(this).filter((line) => !known.has(line));
    const more = lines.length - WARNINGS_SHOWN;
    return more > 0 ? [...lines.slice(0, WARNINGS_SHOWN), `and ${more} more warnings`] : lines;
  }

  /** Throws a TopologyError if it has what only routers can run. */
  requireTestbed(): this {
    const [problem] = checkTestbedRlocs([...this.sites.values()]);
    if (problem) throw new TopologyError([problem]);
    return this;
  }

  /** Throws if a key is to come from an environment variable that is not set, or is unfit. */
  requireKeys(): void {
    for (const secret of secretsIn([this.mapServer, ...this.sites.values()])) secret.bytes();
  }

  /** A copy of what this was made from, keys included: for the state folder and the broker's store only. */
  revealDocument(): TopologyDocument {
    return JSON.parse(this.#document);
  }

  /** In the file's shape, with defaults filled in and keys left out. */
  toJSON(): TopologyView {
    const sites = [...this.sites.values()].map(({ name, ...site }) => [
      name,
      redactedView(site.isBridge ? { ...site, eids: [] } : site),
    ]);
    return {
      version: 1,
      // The setting has no default, but its field is always there.
      mapServer: { multipleDataPlanes: false, ...redactedView(this.mapServer) },
      sites: Object.fromEntries(sites),
      links: this.links.map(redactedView),
    };
  }
}

/** For editors. */
export function topologyJsonSchema(): JsonObject {
  return {
    title: 'Underpass topology',
    ...z.toJSONSchema(topologySchema, {
      io: 'input',
      target: 'draft-7',
      override: ({ jsonSchema }) => {
        if (jsonSchema.unit === undefined) return;
        Object.assign(jsonSchema, { type: [jsonSchema.type, 'string'].flat().slice(0, 2) });
        delete jsonSchema.unit;
      },
    }),
  };
}
