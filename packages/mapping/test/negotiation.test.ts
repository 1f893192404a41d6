import { concat, fromHex } from '@support/bytes.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import { parsePrefix } from '@underpass/codecs';
import { describe, expect, test } from 'vitest';
import { previewPath } from '../src/index.ts';
import { destinationOf, load, packetTo, prefix, record, site, staticItr } from './world.ts';

const icmp = () => load(ipv4(raw(1, fromHex('0800f7ff00000000'))));
const frame = (options = {}) => load(ethernet(ipv4(udp()), options), 'ethernet');
const planeOf = (result) => result.plane?.name ?? result;
const between = (own, peer) => staticItr(site(0, own), site(1, peer)).itr;

describe('planes', () => {
  test("the sender's order decides among the planes that the receiver accepts", () => {
    const itr = between({ planes: ['lisp-gpe', 'gue', 'lisp'] }, { planes: ['lisp', 'vxlan', 'gue'] });
    const trace = { accepted: [], passedOver: [] };
    expect(planeOf(itr.route(packetTo(), { trace }))).toBe('gue');
    expect(trace.accepted).toEqual(['gue', 'lisp']);
  });

  test('a plain locator gets plain LISP: no P-bit even if forced, and no frame', () => {
    const { itr } = staticItr(site(0, { planes: ['lisp-gpe', 'lisp'] }), [record('10.2.0.0/16')]);
    expect(planeOf(itr.route(packetTo()))).toBe('lisp');
    expect(itr.route(packetTo(), { plane: 'lisp-gpe' })).toBe('no-common-plane');
    expect(itr.route(frame())).toBe('payload-not-carried');
  });

  test("a forced plane need not be in the sender's list", () => {
    const itr = between({ planes: ['lisp'] }, { planes: ['lisp', 'geneve'] });
    expect(planeOf(itr.route(packetTo(), { plane: 'geneve' }))).toBe('geneve');
    expect(planeOf(itr.route(packetTo()))).toBe('lisp');
  });

  test('what compact LISP cannot carry takes the next plane, counted by reason', () => {
    const planes = ['lisp-compact', 'lisp'];
    const itr = between({ planes }, { planes });
    const packets = [() => load(ipv4(tcp())), icmp, icmp, () => load(ipv6(udp()))];
    expect(packets.map((make) => planeOf(itr.route(make())))).toEqual([
      'lisp-compact',
      'lisp',
      'lisp',
      'lisp',
    ]);
    expect(Object.fromEntries(itr.counters.fallThroughs)).toEqual({
      'compact-protocol': 2,
      'payload-not-carried': 1,
    });
    expect(itr.route(icmp(), { plane: 'lisp-compact' })).toBe('compact-protocol');
  });

  test('each compact form goes to its own prefix, and needs one length at both ends', () => {
    const planes = ['lisp-compact', 'lisp-compact2'];
    expect(destinationOf(between({ planes }, { planes }).route(packetTo()))).toBe('2001:db8:c1:2::');
    const shorter = between({ planes }, { planes, compactPrefix: parsePrefix('2001:db8:c9::/48') });
    expect(destinationOf(shorter.route(packetTo()))).toBe('2001:db8:c2:2::');
  });

  test.each([
    [true, true, true],
    [true, false, false],
    [false, true, false],
  ])('RCO at the sender %s and the receiver %s is %s', (own, peer, expected) => {
    const itr = between({ planes: ['gue'], rco: own }, { planes: ['gue'], rco: peer });
    expect(itr.route(packetTo()).rco).toBe(expected);
  });

  test('a preview gives what a packet gets', () => {
    const [west, east] = [
      site(0, { planes: ['gue1', 'gue'], instance: 5 }),
      site(1, { planes: ['gue'], instance: 5 }),
    ];
    expect(previewPath(west, east)).toEqual({ accepted: ['gue1', 'gue'], plane: 'gue' });
    expect(previewPath(site(0), site(1, { planes: ['gue'] }))).toEqual({
      accepted: [],
      reason: 'no-common-plane',
    });
  });
});

describe('destinations', () => {
  const gpe = (address) => [{ address, planes: 0x80 }];
  const own = site(0, { planes: ['lisp-gpe'], vlanInstances: new Map([[30, 7]]) });

  test('a frame goes by its MAC address, or else by its IP destination', () => {
    const byIp = record('10.2.0.0/16', gpe('192.0.2.2'));
    const byMac = record('02:00:00:00:01:00/40', gpe('192.0.2.3'));
    expect(destinationOf(staticItr(own, [byIp, byMac]).itr.route(frame()))).toBe('192.0.2.3');
    expect(destinationOf(staticItr(own, [byIp]).itr.route(frame()))).toBe('192.0.2.2');
  });

  test('NSH goes by the IP packet in it, and has no mapping without one', () => {
    const { itr } = staticItr(own, [record('10.2.0.0/16', gpe('192.0.2.2'))]);
    const holding = (next) => load(concat(fromHex(`0fc202${next} 000309ff`), ipv4(udp())), 'nsh');
    expect(destinationOf(itr.route(holding('01')))).toBe('192.0.2.2');
    expect(itr.route(holding('05'))).toBe('no-mapping');
  });

  test('a VLAN chooses the instance of the lookup and of the tunnel', () => {
    const tenant = record('10.2.0.0/16', gpe('192.0.2.7'), { eid: prefix('10.2.0.0/16', 7) });
    const { itr } = staticItr(own, [record('10.2.0.0/16', gpe('192.0.2.2')), tenant]);
    const routed = [30, 31].map((vlan) => itr.route(frame({ tags: [vlan] })));
    expect(routed.map((tunnel) => [destinationOf(tunnel), tunnel.instance])).toEqual([
      ['192.0.2.7', 7],
      ['192.0.2.2', 0],
    ]);
  });

  test('`toward` overrides the destination address', () => {
    const itr = between({}, {});
    expect(itr.route(packetTo('8.8.8.8'))).toBe('no-mapping');
    expect(destinationOf(itr.route(packetTo('8.8.8.8'), { toward: prefix('10.2.0.0') }))).toBe('192.0.2.2');
  });
});

describe('locators', () => {
  const FLOWS = 2000;
  function spread(locators) {
    const { itr } = staticItr(site(0), [record('10.2.0.0/16', locators)]);
    const packet = packetTo();
    return Array.from({ length: FLOWS }, (_, flow) => {
      packet.flowHash = flow;
      return destinationOf(itr.route(packet));
    });
  }
  const share = (chosen, address) => chosen.filter((it) => it === address).length / FLOWS;

  test('flows divide by weight among the locators of the best priority', () => {
    const chosen = spread([
      { address: '192.0.2.4', weight: 75 },
      { address: '192.0.2.5', weight: 25 },
      { address: '192.0.2.6', weight: 0 },
      { address: '192.0.2.7', priority: 2 },
    ]);
    expect(new Set(chosen)).toEqual(new Set(['192.0.2.4', '192.0.2.5']));
    expect(Math.abs(share(chosen, '192.0.2.4') - 0.75)).toBeLessThan(0.03);
  });

  test('weights that are all zero divide evenly', () => {
    const chosen = spread(['192.0.2.4', '192.0.2.5'].map((address) => ({ address, weight: 0 })));
    expect(Math.abs(share(chosen, '192.0.2.4') - 0.5)).toBeLessThan(0.03);
  });

  test('when a locator goes, only its own flows move', () => {
    const before = spread(['192.0.2.4', '192.0.2.5', '192.0.2.6']);
    const after = spread(['192.0.2.6', '192.0.2.4']);
    expect(new Set(before.filter((address, flow) => address !== after[flow]))).toEqual(
      new Set(['192.0.2.5']),
    );
  });

  test.each([
    ['of an unknown kind', { address: undefined, opaque: fromHex('4003 0000 6300 0000') }],
    ['with priority 255', { address: '192.0.2.4', priority: 255 }],
    ['without the R flag', { address: '192.0.2.4', reachable: false }],
    ['in a family that the sender lacks', { address: '2001:db8::4' }],
  ])('a locator %s is never used', (_, unusable) => {
    expect(new Set(spread([unusable, { address: '192.0.2.5', priority: 9 }]))).toEqual(
      new Set(['192.0.2.5']),
    );
    expect(new Set(spread([unusable]))).toEqual(new Set(['no-locator']));
  });
});
