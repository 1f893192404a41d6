import { formatPrefix } from '@underpass/codecs';
import { Topology } from '@underpass/topology';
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
