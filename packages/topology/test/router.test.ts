import { formatPrefix } from '@underpass/codecs';
import { describeChanges, engineSettings, Topology } from '@underpass/topology';
import { expect, test } from 'vitest';

const site = (more = {}) => ({ eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'], ...more });
const topologyOf = (sites) => new Topology({ sites });

test('a device address keeps its host bits', () => {
  const addresses = ['10.1.0.1/16', '2001:db8:1::1/48'];
  expect(topologyOf({ west: site({ addresses }) }).toJSON().sites.west.addresses).toEqual(addresses);
});

test.each([
  [{ addresses: ['10.1.0.1'] }, 'with the length of its subnet, such as 10.1.0.1/16'],
  [{ addresses: ['10.1.0.1/33'] }, 'with the length of its subnet'],
  [{ addresses: ['02:00:00:00:00:01/48'] }, 'must be an IP address'],
  [{ rlocs: [{ bind: '10.0.0.7' }] }, 'address: is required, unless host gives a DNS name'],
  [{ rlocs: [{ address: '192.0.2.1', host: 'a.example' }] }, 'cannot be used with address'],
  [{ rlocs: [{ address: '192.0.2.1', bind: 'fd00::7' }] }, 'bind: must be of the same IP version'],
  [{ rlocs: [{ host: '192.0.2.1' }] }, 'an IP address goes under "address"'],
  [{ rlocs: [{ host: 'a.example:6080' }] }, 'must be a DNS name without a port'],
  [{ rlocs: [{ host: 'a.example' }], planes: ['gte'], dialOnly: true }, 'must be addresses'],
  [{ gue: { transformKey: [] } }, 'needs at least 1 entry'],
  [{ gue: { transformKey: ['00'.repeat(16), '00'] } }, 'transformKey[1]: must be 32 or 64 hex digits'],
  [{ gue: { hmac: [{ keyId: 1 }] } }, 'hmac[0].key: is required'],
  [{ dialOnly: true }, 'needs gte among the planes'],
  [{ eids: [], planes: ['lisp'] }, 'needs a plane that carries Ethernet'],
])('%j is refused', (more, reason) => {
  expect(() => topologyOf({ west: site(more) })).toThrow(reason);
});

test("a bridge's one EID is its device's address, which no release may change, and its view shows none", () => {
  const topology = topologyOf({ west: site({ eids: [] }) });
  // The first five bytes of the SHA-256 of ["west",0].
  expect(topology.site('west').eids.map(formatPrefix)).toEqual(['02:8d:a1:86:4b:e2/48']);
  expect(topology.toJSON().sites.west.eids).toEqual([]);
});

test('sites share an RLOC only in different instances, and not in the testbed', () => {
  const shared = (blue) =>
    topologyOf({ red: site({ instance: 1 }), blue: site({ eids: ['10.2.0.0/16'], ...blue }) });
  expect(() => shared({ instance: 1 })).toThrow('192.0.2.1 already belongs to site "red"');
  expect(() => shared({ instance: 2, vlanInstances: { 10: 1 } })).toThrow('already belongs');
  const topology = shared({ instance: 2 });
  expect(() => topology.requireTestbed()).toThrow('only routers can share an RLOC');
});

test('the testbed refuses a site that has only a name, and says that it leaves out any other', () => {
  const named = { host: 'west.example.net' };
  expect(() => topologyOf({ west: site({ rlocs: [named] }) }).requireTestbed()).toThrow(
    'the testbed never does',
  );
  const both = topologyOf({ west: site({ rlocs: ['192.0.2.1', named] }) }).requireTestbed();
  expect(both.warnings('testbed')).toEqual([expect.stringContaining('the testbed never resolves one')]);
});

const [OLD, NEW] = ['a1', 'b2'].map((byte) => byte.repeat(16));
const keyed = (west, east, more = {}) =>
  topologyOf({
    west: site({ planes: ['gue'], gue: west }),
    east: { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'], planes: ['gue'], gue: east, ...more },
  });

test('of a list of keys the first is sent, and no view or log line shows any', () => {
  const topology = keyed({ transformKey: [NEW, OLD] }, { hmac: [{ key: OLD }, { keyId: 2, key: NEW }] });
  const { transformKey, otherTransformKeys } = engineSettings(topology.site('west')).gue;
  expect([transformKey, ...otherTransformKeys].map((key) => Buffer.from(key).toString('hex'))).toEqual([
    NEW,
    OLD,
  ]);
  expect(JSON.stringify(topology)).not.toMatch(/a1a1|b2b2|transformKey/);
  expect(describeChanges(keyed({ transformKey: OLD }, {}), topology)).toBe(
    'changed site west (gue), site east (gue)',
  );
});

test.each([
  [{ transformKey: OLD }, { transformKey: NEW }, {}, ['west', 'east']],
  [{ transformKey: OLD }, { transformKey: OLD.toUpperCase() }, {}, []],
  [{ transformKey: [OLD, NEW] }, { transformKey: [NEW, OLD] }, {}, []],
  [{ transformKey: OLD }, { transformKey: [NEW, OLD] }, {}, ['east']],
  [{ transformKey: OLD }, { transformKey: NEW }, { instance: 2 }, []],
  [{ transformKey: OLD }, { transformKey: { env: 'UNDERPASS_TEST_UNSET' } }, {}, []],
  [{ hmac: { key: OLD } }, { hmac: { keyId: 2, key: OLD } }, {}, ['west', 'east']],
  [{ cookie: OLD }, { cookie: NEW }, {}, ['west', 'east']],
])(
  'with %j, %j and %j, the sites warned of a key that their peer lacks are %j',
  (west, east, more, warned) => {
    const lines = keyed(west, east, more).warnings();
    expect(lines.map((line) => /^sites\.(\w+)\.gue\.\w+: is not a key that/.exec(line)?.[1])).toEqual(warned);
  },
);
