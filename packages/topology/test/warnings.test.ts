import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { engineSettings, instancesOf, patchSite, Topology } from '../src/index.ts';
import { parseTopology } from '../src/load.ts';
import { EXAMPLE_FILES, EXAMPLES } from './example-files.ts';

const KEY = '00'.repeat(16);
const hmac = { key: 'secret' };
const tls = { certFile: 'a', keyFile: 'b', caFile: 'c' };
const pair = (west, { east = {}, link = undefined, ...rest } = {}) =>
  new Topology({
    sites: {
      west: { eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'], ...west },
      east: { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'], ...east },
    },
    links: link ? [{ between: ['west', 'east'], ...link }] : [],
    ...rest,
  });
const keysIn = (lines) => lines.map((line) => line.split(':')[0].replace('sites.west.', ''));

describe('a site with a secret', () => {
  test.each([
    [{ gue: { transformKey: KEY } }, ['gue'], 'lisp-gpe, lisp'],
    [{ gue: { cookie: KEY }, planes: ['gue1', 'gte', 'gue'] }, ['gte', 'gue'], 'gue1'],
    [{ gue: { hmac }, planes: ['gue', 'lisp'] }, ['gue'], 'lisp'],
    [{ gue: { hmac }, planes: ['vxlan'] }, ['gue'], 'vxlan'],
    [{ tls }, ['gte'], 'lisp-gpe, gue, lisp'],
    [{ tls, planes: ['gue', 'gte'] }, ['gte'], 'gue'],
    [{ tls, gue: { hmac } }, ['gte', 'gue'], 'lisp-gpe, lisp'],
  ])('%j uses %j, and is told what is left out', (site, planes, leftOut) => {
    const topology = pair(site);
    expect(topology.site('west').planes).toEqual(planes);
    expect(engineSettings(topology.site('west')).protectedPlanes).toEqual(expect.arrayContaining(planes));
    expect(topology.warnings()[0]).toContain(`sites.west.planes: ${leftOut} left out`);
  });

  test('keeps them all with allowUnprotected, and is told if it prefers one', () => {
    const topology = pair({ gue: { hmac }, allowUnprotected: true });
    expect(engineSettings(topology.site('west'))).toMatchObject({
      planes: ['lisp-gpe', 'gue', 'lisp'],
      protectedPlanes: undefined,
    });
    expect(topology.warnings()).toEqual([expect.stringContaining('lisp-gpe comes first')]);
    expect(pair({ gue: { hmac }, allowUnprotected: true, planes: ['gue', 'lisp'] }).warnings()).toEqual([]);
  });

  test('gets its planes back when a patch removes the secret', () => {
    const patched = patchSite(pair({ gue: { hmac } }), 'west', { gue: null });
    expect(patched.site('west').planes).toEqual(['lisp-gpe', 'gue', 'lisp']);
  });
});

describe('a setting that cannot take effect is named', () => {
  test.each([
    ['greChecksum', { greChecksum: true }],
    ['compactPrefix', { compactPrefix: '2001:db8:c1::/64' }],
    ['groupPolicy', { groupPolicy: 0, planes: ['geneve'] }],
    ['refuseGroups', { refuseGroups: [7] }],
    ['ioam', { ioam: { nodeId: 1 }, planes: ['lisp'] }],
    ['geneveOptions', { geneveOptions: [{ class: 1, type: 1 }] }],
    ['vlanPriority', { vlanPriority: true, planes: ['lisp'] }],
    ['lisp', { lisp: { echoNonce: true }, planes: ['gue'] }],
    ['gue.fragment', { gue: { fragment: true }, planes: ['gte'] }],
    ['gue.checksum', { gue: { checksum: true } }],
    ['gue.natChecksum', { gue: { natChecksum: true, hmac }, planes: ['gue'] }],
    ['gue.crc', { gue: { crc: true }, gte: { template: true }, planes: ['gte'] }],
    ['gue.hmac', { gue: { hmac }, gte: { template: true }, planes: ['gte'] }],
    ['gte', { gte: { lengthSize: 2 } }],
    ['ports.vxlan', { ports: { vxlan: 8472 } }],
    ['rco', { rco: true, planes: ['lisp', 'nvgre', 'vxlan-gpe'] }],
    ['rco', { rco: true, planes: ['gue'], gue: { transformKey: KEY } }],
    ['instance', { instance: 5, planes: ['gue1'] }],
    ['udpChecksum', { udpChecksum: false, rlocs: ['2001:db8::1'] }],
    ['zeroChecksumPeers', { zeroChecksumPeers: ['2001:db8::2'] }],
    ['allowUnprotected', { allowUnprotected: true }],
    ['eids', { eids: ['02:00:00:00:00:01'], planes: ['lisp'] }],
  ])('%s, in %j', (key, site) => expect(keysIn(pair(site).warnings())).toEqual([key]));

  test.each([
    ['links[0].corruptAt', { link: { corruptAt: 'sender' } }],
    ['links[0].queueMs', { link: { queueMs: 5 } }],
    ['links[0].failedLocators', { link: { failedLocators: ['192.0.2.2', '192.0.2.9'] } }],
    ['links[0].seed', { link: { seed: 7 } }],
    ['links[0].zeroPassRefusal', { link: { zeroPassRefusal: 'silence' } }],
    ['links[0].via', { link: { via: ['nat'] }, east: { gue: { hmac }, planes: ['gue'] } }],
    ['links[0].between', { link: {}, east: { external: true, key: 'secret' } }],
    ['mapServer.rateLimit', { mapServer: { rateLimit: 5 } }],
  ])('%s', (key, rest) => expect(keysIn(pair({}, rest).warnings())).toEqual([key]));

  test('for what is to run it', () => {
    const site = { tls, planes: ['gte'], nic: { gro: true }, key: 'secret', vlanInstances: { 10: 100 } };
    const topology = pair(site, { link: { loss: 0.1 } });
    expect(keysIn(topology.warnings('testbed'))).toEqual(['tls']);
    expect(keysIn(topology.warnings({ router: 'west', tap: false }))).toEqual([
      'nic',
      'key',
      'vlanInstances',
      'links',
    ]);
  });

  test('once, when a patch brings it', () => {
    const before = pair({ greChecksum: true });
    const after = patchSite(before, 'west', { gte: { variant: 1 } });
    expect(keysIn(after.warnings('testbed', before))).toEqual(['gte']);
  });
});

test.each(EXAMPLE_FILES)('the example %s has no idle setting', (name) => {
  expect(parseTopology(readFileSync(join(EXAMPLES, name))).warnings()).toEqual([]);
});

describe('a trunk', () => {
  const trunk = { vlanInstances: { 10: 100, 11: 100, 12: 0 } };

  test('registers in each of its instances', () => {
    expect(instancesOf(pair(trunk).site('west'))).toEqual([0, 100]);
  });

  test('leaves a prefix to the site whose instance it is', () => {
    const topology = pair(trunk, { east: { eids: ['10.1.0.0/16'], instance: 100 } });
    expect([instancesOf(topology.site('west')), keysIn(topology.warnings())]).toEqual([
      [0],
      ['vlanInstances'],
    ]);
  });
});

test.each([
  [{ planes: ['vxlan', 'lisp-l2'], ports: { vxlan: 8472 } }, 'ports.vxlan: 8472 is also the port of lisp-l2'],
  [{ ports: { gue: 4342 } }, "4342 is also the port of LISP's control plane"],
  [{ ports: { gue: 1, gue1: 2 } }, 'must be the port of gue'],
  [{ ports: { nvgre: 1 } }, 'unknown key "nvgre"'],
  [{ gte: { variant: 1, template: true } }, 'gte.template: needs variant 0'],
  [{ gte: { variant: 1, flavour: 'transport' } }, 'gte.flavour: transport needs variant 0'],
  [{ gte: { variant: 1 }, instance: 5 }, 'no header to carry an instance'],
])('%j is refused', (site, message) => expect(() => pair(site)).toThrow(message));
