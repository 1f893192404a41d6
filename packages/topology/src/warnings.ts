// What a valid topology's author should know: each setting either takes effect, or is named here.

import { geneve, Outgoing, Protocol } from '@underpass/codecs/wire';
import { PLANE_NAMES, PLANES, type PlaneName } from '@underpass/dataplane';
import type { TopologyProblem } from './error.ts';
import { keyWarnings } from './key-warnings.ts';
import type { Link } from './link.ts';
import { linkWarnings } from './link-warnings.ts';
import { type MapServerSettings, mapServerSchema } from './map-server.ts';
import { hasGueSecret, protectedPlanes } from './protection.ts';
import { idle, type Remark, whereSet } from './remarks.ts';
import { routerOptions } from './router.ts';
import { type Site, siteSchema } from './site.ts';

/** The parts of a `Topology` that the warnings read. */
interface Sections {
  readonly mapServer: MapServerSettings;
  readonly sites: ReadonlyMap<string, Site>;
  readonly links: readonly Link[];
  site(name: string): Site;
}

/** What is to run the topology. */
export type Runner = 'testbed' | { readonly router: string; readonly tap?: boolean };

const IPV4_BYTES = 4;
const MAC_BYTES = 6;

const WITH_FRAMES = PLANE_NAMES.filter((name) => PLANES[name].payloads.includes('ethernet'));
const WITH_GROUPS: readonly PlaneName[] = ['lisp-gpe', 'vxlan', 'vxlan-gpe'];
const COMPACT = PLANE_NAMES.filter((name) => PLANES[name].omitsInnerChecksum);
const OVER_UDP = PLANE_NAMES.filter(
  (name) => PLANES[name].protocol === Protocol.udp && !PLANES[name].omitsInnerChecksum,
);

/** The planes on which each key does anything. */
const PLANES_OF_KEY: Readonly<Record<string, readonly PlaneName[]>> = {
  compactPrefix: ['lisp-compact'],
  compact2Prefix: ['lisp-compact2'],
  udpChecksum: OVER_UDP,
  zeroChecksumPeers: [...OVER_UDP, ...COMPACT],
  greChecksum: ['nvgre'],
  groupPolicy: WITH_GROUPS,
  ioam: ['lisp-gpe', 'vxlan-gpe'],
  geneveOptions: ['geneve'],
  vlanPriority: WITH_FRAMES.filter((name) => name !== 'gte'),
  vlanInstances: WITH_FRAMES,
  lisp: PLANE_NAMES.filter((name) => name.startsWith('lisp')),
  'gue.fragment': ['gue'],
  'gue.checksum': ['gue'],
  'gue.natChecksum': ['gue', 'gte'],
  'gue.crc': ['gue', 'gte'],
  'gue.fixedSourcePort': ['gue', 'gue1'],
  gte: ['gte'],
  tls: ['gte'],
  ...Object.fromEntries(
    PLANE_NAMES.map((name) => [
      `ports.${name}`,
      PLANE_NAMES.filter((other) => PLANES[other].capability === PLANES[name].capability),
    ]),
  ),
};

function describeProtection(site: Site): string | undefined {
  const { planes, planesLeftOut } = site;
  const safe = protectedPlanes(site);
  if (planesLeftOut.length > 0) {
    return `${planesLeftOut.join(', ')} left out, as the site's secret protects only ${safe.join(' and ')}; it uses ${planes.join(', ')}. Set allowUnprotected: true to keep the others`;
  }
  const [first] = planes;
  if (!first || safe.length === 0 || safe.includes(first)) return undefined;
  return `${first} comes first, so traffic to a peer that accepts it is not protected by the site's secret`;
}

function sendsRco({ planes, greChecksum, gue, gte }: Site): boolean {
  return planes.some((plane) => {
    if (plane === 'gue' || plane === 'gte')
      return !gue.transformKey && (plane === 'gue' || gte.variant === 0);
    return plane === 'nvgre' ? greChecksum : PLANES[plane].format.remoteRoom(new Outgoing(), 0) > 0;
  });
}

function* planeRemarks(site: Site): Generator<Remark> {
  const { planes, rlocs, gue, gte } = site;
  for (const [key, needed] of Object.entries(PLANES_OF_KEY)) {
    if (!needed.some((plane) => planes.includes(plane)))
      yield [key, idle(`the site's planes do not include ${needed.join(' or ')}`)];
  }
  const has = (isIpv4: boolean): boolean =>
    rlocs.length === 0 ||
    site.namedRlocs.length > 0 ||
    rlocs.some(({ address }) => (address.length === IPV4_BYTES) === isIpv4);
  const ungrouped = planes.filter((plane) => !WITH_GROUPS.includes(plane));
  const sendOnly = Object.values(site.vlanInstances).filter(
    (id) => id !== site.instance && !site.trunkInstances.includes(id),
  );
  const { class: rcoClass, type: rcoType } = geneve.REMOTE_CHECKSUM_OPTION;
  const hasTemplate = gte.template && planes.includes('gte');

  yield [
    'allowUnprotected',
    protectedPlanes(site).length === 0 && idle('the site has no gue secret and no tls'),
  ];
  yield ['rco', !sendsRco(site) && idle('no plane of the site can announce it with these settings')];
  yield ['instance', planes.includes('gue1') && 'rules out gue1, which has no field for one'];
  yield ['udpChecksum', !has(true) && idle('the site has no IPv4 RLOC; for IPv6 there is zeroChecksumPeers')];
  yield [
    'zeroChecksumPeers',
    !has(false) && !COMPACT.some((name) => planes.includes(name)) && idle('the site has no IPv6 RLOC'),
  ];
  yield [
    'zeroChecksumPeers',
    site.rco && 'turns rco off toward these peers, as RCO needs the outer checksum',
  ];
  for (const key of ['udpChecksum', 'zeroChecksumPeers']) {
    yield [
      key,
      gue.natChecksum &&
        planes.includes('gue') &&
        'has no effect on gue, as gue.natChecksum needs the UDP checksum',
    ];
  }
  yield [
    'ports',
    rlocs.length + site.namedRlocs.length === 0 &&
      'is not known to peers, who find it by the RLOCs in the file',
  ];
  yield [
    'refuseGroups',
    ungrouped.length > 0 &&
      !site.refuseGroups.includes(0) &&
      `cannot stop a peer that uses ${ungrouped.join(' or ')}: those packets are all in group 0`,
  ];
  yield [
    'vlanInstances',
    sendOnly.length > 0 &&
      `only sends into instance ${sendOnly.join(', ')}, where another site has one of its prefixes`,
  ];
  yield [
    'geneveOptions',
    site.geneveOptions.some((option) => option.class === rcoClass && option.type === rcoType) &&
      'has the class and type of the RCO option, and will be read as that',
  ];
  yield [
    'gue.natChecksum',
    gue.hmac && 'cannot take gue.hmac across a NAT: the HMAC always covers the outer addresses',
  ];
  yield [
    'gue.checksum',
    site.udpChecksum &&
      site.zeroChecksumPeers.length === 0 &&
      'adds nothing to the UDP checksum; it is meant for udpChecksum: false or zeroChecksumPeers',
  ];
  yield [
    'gte.flavour',
    'leaves out the IP header only of packets from one RLOC to the other; those between hosts go whole',
  ];
  yield [
    'gue.crc',
    (hasTemplate || (gte.variant === 1 && planes.includes('gte'))) &&
      'has no effect on gte, whose messages have no header of their own here',
  ];
  yield [
    'gue.hmac',
    hasTemplate &&
      !gue.transformKey &&
      'does not cover the payload on gte, as gte.template sends one header for all',
  ];
  yield [
    'eids',
    !planes.some((plane) => WITH_FRAMES.includes(plane)) &&
      site.eids.some(({ address }) => address.length === MAC_BYTES) &&
      'has MAC addresses, and no plane of the site carries Ethernet',
  ];
}

function* runnerRemarks(site: Site, topology: Sections, runner: Runner): Generator<Remark> {
  if (runner !== 'testbed') {
    yield ['nic', "has no effect on the router, which uses the kernel's offloads"];
    yield [
      'key',
      topology.mapServer.listen === undefined && idle('there is no mapServer.listen to register with'),
    ];
    yield ['key', site.dialOnly && idle('a dialOnly site does not register')];
    yield [
      'dialOnly',
      !site.tls &&
        `is taken on trust without tls: whoever can reach a peer's GTE port${hasGueSecret(site) ? ' and has the gue secret' : ''} can claim this site's traffic`,
    ];
    for (const key of ['vlanPriority', 'vlanInstances'])
      yield [key, runner.tap === false && idle('only --tap carries frames')];
  } else if (site.external) {
    yield ['nic', idle('the site is external')];
  } else {
    yield ['tls', "only confines the site to gte here: the testbed's GTE is not encrypted"];
    yield [
      'rlocs',
      site.namedRlocs.length > 0 && 'has a host, which is left out: the testbed never resolves one',
    ];
    yield ['rlocs', site.rlocs.some(({ bind }) => bind) && 'has a bind, which only the router reads'];
    yield ['eids', site.isBridge && 'is empty, and only the router learns MAC addresses'];
    for (const key of Object.keys(routerOptions))
      yield [key, 'has no effect in the testbed: only the router reads it'];
    yield [
      'nic.tso',
      (site.nic.tx !== 'generic' || site.nic.zeroPass) &&
        'needs nic.tx: generic and no zeroPass, so the host cuts the packets',
    ];
  }
}

/** Without a runner, only what holds for any. Those about protection come first. */
export function* warningsOf(topology: Sections, runner?: Runner): Generator<TopologyProblem> {
  const isRouter = typeof runner === 'object';
  const sites = isRouter ? [topology.site(runner.router)] : [...topology.sites.values()];
  for (const site of sites) {
    const message = describeProtection(site);
    if (message) yield { path: ['sites', site.name, 'planes'], message };
  }
  yield* keyWarnings(sites, topology.sites.values());
  const plainSite = siteSchema.parse({ eids: ['0.0.0.0/0'] });
  for (const site of sites) {
    const remarks = [...planeRemarks(site), ...(runner ? runnerRemarks(site, topology, runner) : [])];
    yield* whereSet(remarks, site, plainSite, ['sites', site.name]);
  }

  const { mapServer, links } = topology;
  if (mapServer.listen === undefined) {
    const forOutsiders = ['rateLimit', 'multipleDataPlanes', 'algorithm', 'sites'];
    const remarks = forOutsiders.map(
      (key): Remark => [key, idle('there is no mapServer.listen for routers to reach')],
    );
    yield* whereSet(remarks, mapServer, mapServerSchema.parse({}), ['mapServer']);
  }
  if (isRouter) {
    if (links.length > 0)
      yield { path: ['links'], message: 'has no effect on the router: links are emulated by the testbed' };
    return;
  }
  for (const [index, link] of links.entries()) {
    const ends = link.between.map((name) => topology.site(name));
    yield* linkWarnings(link, ends, ['links', index]);
  }
}
