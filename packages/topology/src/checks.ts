// Rules that span fields, sites or links. They run once every field has the right form.

import { formatAddress, formatPrefix, type Prefix } from '@underpass/codecs';
import { Port, Protocol, prefixContains, prefixesOverlap } from '@underpass/codecs/wire';
import { familyOf, PLANES, portOf } from '@underpass/dataplane';
import { checkLink } from '@underpass/underlay';
import type { FieldPath, TopologyProblem } from './error.ts';
import { LONGEST_SITE_NAME } from './fields.ts';
import type { Link } from './link.ts';
import type { MapServerSettings } from './map-server.ts';
import { nearest, quote } from './nearest.ts';
import { hasGueSecret } from './protection.ts';
import type { Site } from './site.ts';
import { instancesOf } from './trunks.ts';

type Problems = Generator<TopologyProblem>;

const IPV6_BYTES = 16;
const rlocsOf = ({ rlocs }: Site): string[] => rlocs.map(({ address }) => formatAddress(address));

const SITES_LISTED = 20;

/** Form 1 takes the RFC 6052 lengths that leave room for its suffix. */
const COMPACT_FORMS = [
  { plane: 'lisp-compact', field: 'compactPrefix', lengths: [32, 40, 48, 56, 64] },
  { plane: 'lisp-compact2', field: 'compact2Prefix', lengths: [64] },
] as const;

function inSite(site: Site, path: FieldPath, message: string): TopologyProblem {
  return { path: ['sites', site.name, ...path], message };
}

function* checkName(site: Site): Problems {
  const { name } = site;
  if (name.trim() === '' || name.length > LONGEST_SITE_NAME || /\p{Cc}|\p{Cs}/u.test(name)) {
    yield inSite(site, [], `a name needs 1 to ${LONGEST_SITE_NAME} characters, and no control characters`);
  } else if (name === '.' || name === '..') {
    yield inSite(site, [], 'this name cannot be part of a URL');
  }
}

/** Planes can share a port only if their headers tell them apart. */
function* checkPorts(site: Site): Problems {
  const { planes, ports } = site;
  if (ports.gue && ports.gue1 && ports.gue !== ports.gue1) {
    yield inSite(
      site,
      ['ports', 'gue1'],
      'must be the port of gue: a site that accepts one variant accepts both',
    );
  }
  for (const name of planes.filter((plane) => PLANES[plane].protocol === Protocol.udp)) {
    const port = portOf(site, name);
    if (port === PLANES[name].port) continue;
    const strangers = planes.filter(
      (other) => PLANES[other].protocol === Protocol.udp && !familyOf(PLANES[name]).includes(PLANES[other]),
    );
    const rival =
      port === Port.lispControl
        ? "LISP's control plane"
        : strangers.find((other) => portOf(site, other) === port);
    if (rival)
      yield inSite(
        site,
        ['ports', name],
        `${port} is also the port of ${rival}, and nothing tells the two apart`,
      );
  }
}

function* checkSite(site: Site): Problems {
  yield* checkName(site);
  yield* checkPorts(site);
  if (site.gte.variant === 1 && (hasGueSecret(site) || site.instance !== 0)) {
    const needed = site.instance === 0 ? "the site's gue secret" : 'an instance';
    yield inSite(site, ['gte', 'variant'], `must be 0: variant 1 has no header to carry ${needed}`);
  }
  if (site.external && !site.key) {
    yield inSite(site, ['key'], 'is required when the site is external, as its router must sign with it');
  }
  if (!site.external && site.rlocs.length + site.namedRlocs.length === 0) {
    yield inSite(site, ['rlocs'], 'needs at least one address unless the site is external');
  }
  if (site.dialOnly && !site.planes.includes('gte')) {
    yield inSite(site, ['dialOnly'], 'needs gte among the planes, as peers reach the site on no other');
  }
  if (site.dialOnly && site.namedRlocs.length > 0) {
    yield inSite(site, ['rlocs'], 'must be addresses, as no peer sends to the locator of a dialOnly site');
  }
  if (site.isBridge && !site.planes.some((plane) => PLANES[plane].payloads.includes('ethernet'))) {
    yield inSite(site, ['eids'], 'may be empty only for a bridge, which needs a plane that carries Ethernet');
  }
  if (site.rco && !site.udpChecksum) {
    yield inSite(
      site,
      ['udpChecksum'],
      'must be true with rco: the receiver derives the inner checksum from it',
    );
  }
  for (const [index, plane] of site.planes.entries()) {
    if (site.planes.indexOf(plane) < index) yield inSite(site, ['planes', index], `${plane} is listed twice`);
  }
  for (const { plane, field, lengths } of COMPACT_FORMS) {
    const prefix = site[field];
    if (prefix === undefined) {
      if (site.external || !site.planes.includes(plane)) continue;
      yield inSite(site, ['planes'], `${plane} needs ${field}, the IPv6 prefix that its packets are sent to`);
    } else if (prefix.address.length !== IPV6_BYTES || !lengths.some((length) => length === prefix.length)) {
      const reason = 'the EID, protocol and port fill the rest of the address';
      yield inSite(site, [field], `must be an IPv6 prefix of ${lengths.join(', ')} bits: ${reason}`);
    }
  }
}

/** Reports each value that an earlier site, or an earlier entry of the same site, has claimed in one of its scopes. */
function* checkUnique(
  sites: readonly Site[],
  field: string,
  claims: (site: Site) => string[],
  scopes: (site: Site) => number[] = () => [0],
): Problems {
  const owners = new Map<string, string>();
  for (const site of sites) {
    for (const [index, claim] of claims(site).entries()) {
      const keys = scopes(site).map((scope) => `${scope} ${claim}`);
      const [owner] = keys.flatMap((key) => owners.get(key) ?? []);
      if (owner === undefined) for (const key of keys) owners.set(key, site.name);
      else yield inSite(site, [field, index], `${claim} already belongs to site ${quote(owner)}`);
    }
  }
}

/** Compact LISP and LISP-GPE share a flag bit, so the destination address alone tells them apart. */
function* checkCompactPrefixes(sites: readonly Site[]): Problems {
  const earlier: { prefix: Prefix; owner: string }[] = [];
  const rlocs = sites.flatMap((site) =>
    site.rlocs.map(({ address }) => ({ address, length: address.length * 8, owner: site.name })),
  );
  const reason = 'the destination address alone tells the compact forms and plain LISP apart';
  for (const site of sites) {
    for (const { field } of COMPACT_FORMS) {
      const prefix = site[field];
      if (prefix === undefined) continue;
      const other = earlier.find((claim) => prefixesOverlap(claim.prefix, prefix));
      if (other) {
        yield inSite(
          site,
          [field],
          `overlaps ${formatPrefix(other.prefix)} of site ${quote(other.owner)}: ${reason}`,
        );
      }
      const rloc = rlocs.find((candidate) => prefixContains(prefix, candidate));
      if (rloc) {
        const held = `the RLOC ${formatAddress(rloc.address)} of site ${quote(rloc.owner)}`;
        yield inSite(site, [field], `overlaps ${held}: ${reason}`);
      }
      earlier.push({ prefix, owner: site.name });
    }
  }
}

/** The same for either order of the two names. */
export function linkKey(a: string, b: string): string {
  return JSON.stringify(a < b ? [a, b] : [b, a]);
}

export function unknownSite(name: string, names: Iterable<string>): string {
  const known = [...names];
  const meant = nearest(name, known);
  const listed =
    known.slice(0, SITES_LISTED).map(quote).join(', ') + (known.length > SITES_LISTED ? ', …' : '');
  return `unknown site ${quote(name)}; ${meant ? `did you mean ${quote(meant)}?` : `the sites are ${listed}`}`;
}

function* checkLinks(links: readonly Link[], names: ReadonlySet<string>): Problems {
  const seen = new Set<string>();
  for (const [index, { between }] of links.entries()) {
    const path = ['links', index, 'between'];
    const stranger = between.find((name) => !names.has(name));
    const key = linkKey(...between);
    if (stranger !== undefined) yield { path, message: unknownSite(stranger, names) };
    else if (between[0] === between[1]) yield { path, message: 'a link needs two different sites' };
    else if (seen.has(key)) yield { path, message: 'these two sites already have a link' };
    seen.add(key);
  }
}

function* checkLinkSettings(links: readonly Link[], sites: readonly Site[]): Problems {
  const byName = new Map(sites.map((site) => [site.name, site]));
  for (const [index, link] of links.entries()) {
    const [first, second] = link.between.map((name) => byName.get(name));
    if (!first || !second) continue;
    for (const { path, message } of checkLink(link, [first, second])) {
      yield { path: ['links', index, ...path], message };
    }
  }
}

/** The testbed's links find a site by the address of its RLOC alone. */
export function* checkTestbedRlocs(sites: readonly Site[]): Problems {
  for (const site of sites.filter(({ external, rlocs }) => !external && rlocs.length === 0)) {
    yield inSite(
      site,
      ['rlocs'],
      'needs an address here: only routers resolve a host, and the testbed never does',
    );
  }
  for (const problem of checkUnique(
    sites.filter(({ external }) => !external),
    'rlocs',
    rlocsOf,
  )) {
    yield { ...problem, message: `${problem.message}; only routers can share an RLOC between instances` };
  }
}

export function* checkTopology(
  sites: readonly Site[],
  links: readonly Link[],
  mapServer: MapServerSettings,
): Problems {
  for (const site of sites) yield* checkSite(site);
  yield* checkUnique(sites, 'rlocs', rlocsOf, instancesOf);
  yield* checkUnique(sites, 'rlocs', (site) => site.namedRlocs.map(({ host }) => host), instancesOf);
  yield* checkUnique(sites, 'eids', (site) =>
    site.eids.map((eid) => `${formatPrefix(eid)} in instance ${site.instance}`),
  );
  yield* checkCompactPrefixes(sites);
  const names = new Set(sites.map((site) => site.name));
  yield* checkLinks(links, names);
  yield* checkLinkSettings(links, sites);
  for (const name of Object.keys(mapServer.sites)) {
    if (!names.has(name)) yield { path: ['mapServer', 'sites', name], message: unknownSite(name, names) };
  }
}
