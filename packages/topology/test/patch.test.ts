import { expect, test } from 'vitest';
import { NotInTopologyError, patchLink, patchSite, putSite, removeSite, Topology } from '../src/index.ts';
import { mergePatch } from '../src/json.ts';

const topology = new Topology({
  sites: {
    west: { eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'], rco: true, nic: { tx: 'none' }, key: 'k' },
    east: { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'] },
    north: { eids: ['10.3.0.0/16'], rlocs: ['192.0.2.3'] },
  },
  links: [{ between: ['west', 'east'], mtu: 1500 }],
});

test.each([
  [{ a: 'b' }, { b: 'c' }, { a: 'b', b: 'c' }],
  [{ a: 'b', b: 'c' }, { a: null }, { b: 'c' }],
  [{ a: { b: 'c' } }, { a: { b: 'd', c: null } }, { a: { b: 'd' } }],
  [{ a: [{ b: 'c' }] }, { a: [1] }, { a: [1] }],
  [{}, { a: { bb: { ccc: null } } }, { a: { bb: {} } }],
])('%j merged with %j is %j, as in appendix A of RFC 7396', (target, patch, result) => {
  expect(mergePatch(target, patch)).toEqual(result);
});

test('a patch to a site keeps what it does not name, and leaves the old topology alone', () => {
  const west = patchSite(topology, 'west', { planes: ['VXLAN'], nic: { gro: true }, rco: null }).site('west');
  expect(west).toMatchObject({ planes: ['vxlan'], nic: { tx: 'none', gro: true }, rco: false });
  expect(west.key.bytes()).toEqual(Uint8Array.of(0x6b));
  expect(topology.site('west').rco).toBe(true);
});

test("a site's view can be sent back as a patch", () => {
  expect(patchSite(topology, 'west', topology.toJSON().sites.west).toJSON()).toEqual(topology.toJSON());
});

test('a patch reaches a link in either order, and one that the file left implied', () => {
  expect(patchLink(topology, 'east', 'west', { loss: 0.5 }).links).toMatchObject([{ mtu: 1500, loss: 0.5 }]);
  expect(patchLink(topology, 'north', 'east', { loss: 1 }).link('east', 'north')).toMatchObject({
    mtu: 9000,
    loss: 1,
  });
});

test.each([
  [{ plane: ['gue'] }, 'sites.west.plane: unknown key "plane"; did you mean "planes"?'],
  [{ rlocs: ['192.0.2.2'] }, 'already belongs'],
  [{ key: 'other' }, 'sites.west.key: can change only in the topology file'],
  [{ external: true }, 'sites.west.external: can change only in the topology file'],
  [{ gue: { hmac: { key: { env: 'HOME' } } } }, 'sites.west.gue.hmac.key: only the topology file'],
  [[], 'must be a JSON object'],
  [JSON.parse(`${'{"a":'.repeat(20)}1${'}'.repeat(20)}`), '16 levels'],
])('the patch %j is refused', (patch, message) => {
  expect(() => patchSite(topology, 'west', patch)).toThrow(message);
});

test('a patch cannot invent a site or move a link', () => {
  expect(() => patchSite(topology, 'south', {})).toThrow(NotInTopologyError);
  expect(() => patchLink(topology, 'west', 'south', {})).toThrow(NotInTopologyError);
  expect(() => patchLink(topology, 'west', 'west', {})).toThrow(NotInTopologyError);
  expect(() => patchLink(topology, 'west', 'east', { between: ['west', 'north'] })).toThrow('cannot change');
});

const SOUTH = { eids: ['10.4.0.0/16'], rlocs: ['192.0.2.4'] };

test('a site that is put in the place of another starts from the defaults, and keeps its key and links', () => {
  const next = putSite(topology, 'west', SOUTH);
  expect(next.site('west')).toMatchObject({ rco: false, nic: { tx: 'generic' } });
  expect([next.site('west').key.bytes(), next.link('west', 'east').mtu]).toEqual([Uint8Array.of(0x6b), 1500]);
});

test.each([
  ['south', { ...SOUTH, rlocs: ['192.0.2.2'] }, 'already belongs'],
  ['south', { ...SOUTH, key: { env: 'HOME' } }, 'only the topology file'],
  ['south', { eids: SOUTH.eids }, 'sites.south.rlocs'],
  ['__proto__', SOUTH, 'reserved'],
  ['west', { ...SOUTH, key: 'other' }, 'sites.west.key: cannot change'],
  ['west', { ...SOUTH, external: true }, 'sites.west.external: cannot change'],
])('putting %s as %j is refused', (name, site, message) => {
  expect(() => putSite(topology, name, site)).toThrow(message);
});

test("putting back a site's view, which has no secrets, does not turn its protection off", () => {
  const keyed = putSite(topology, 'south', { ...SOUTH, gue: { transformKey: '00'.repeat(16) } });
  expect(() => putSite(keyed, 'south', keyed.toJSON().sites.south)).toThrow(
    'has secrets that this leaves out',
  );
});

test('a site is removed with its links, unless it is the last', () => {
  const rest = removeSite(patchLink(topology, 'north', 'east', { loss: 1 }), 'west');
  expect([[...rest.sites.keys()], rest.links.map(({ between }) => between)]).toEqual([
    ['east', 'north'],
    [['north', 'east']],
  ]);
  expect(() => removeSite(removeSite(rest, 'east'), 'north')).toThrow('is the last site');
});
