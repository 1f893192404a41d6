// Router to router. Behind east is a further host, on a link without offloads: its kernel verifies every
// checksum that the routers left for later, and what it sends comes with checksums final.

import { removeHosts } from '@support/netns.ts';
import { addressesBehind, hostBehind } from '@support/recipes.ts';
import {
  checksumErrors,
  echoBulk,
  echoDatagram,
  ping,
  removeScratch,
  serveEcho,
  startRouters,
  twoHosts,
  twoSites,
} from '@support/router.ts';
import { PLANE_NAMES } from '@underpass/dataplane';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';

const prefixes = (n) => ({ compactPrefix: `2001:db8:c${n}:1::/64`, compact2Prefix: `2001:db8:c${n}:2::/64` });

afterAll(removeHosts);
afterAll(removeScratch);

async function threeHosts(offload) {
  const { west, east } = twoHosts({ offload });
  const far = hostBehind(east, 2);
  west.sh('ip route add 2001:db8:c2::/48 via 2001:db8:ffff::2');
  east.sh('ip route add 2001:db8:c1::/48 via 2001:db8:ffff::1');
  await Promise.all([serveEcho(east), serveEcho(far)]);
  return { west, east, far };
}

/** Every plane, on a wire. What a compact plane cannot carry takes LISP. */
const EVERY_PLANE = PLANE_NAMES.map((plane) => ({
  name: plane,
  site: {
    planes: plane.includes('compact') ? [plane, 'lisp'] : [plane],
    rco: true,
    instance: plane === 'gue1' ? 0 : 77,
  },
}));

const VARIATIONS = [
  { name: 'GUE with RCO over IPv6', site: { planes: ['gue'], rco: true }, ipv6: true },
  {
    name: 'NVGRE with a checksum over IPv6',
    site: { planes: ['nvgre'], rco: true, greChecksum: true },
    ipv6: true,
  },
  { name: 'VXLAN with no outer checksum', site: { planes: ['vxlan'], udpChecksum: false } },
  { name: 'encrypted GUE', site: { planes: ['gue'], gue: { transformKey: '0f'.repeat(16) } } },
  { name: 'lisp-compact', site: { planes: ['lisp-compact', 'lisp'] }, ipv6: true },
  { name: 'gue1', site: { planes: ['gue1'] } },
  { name: 'GUE with RCO and --no-offload', site: { planes: ['gue'], rco: true }, args: ['--no-offload'] },
];

describe.each([
  ['with the underlay offloads off', false, EVERY_PLANE],
  ['with the underlay offloads on', true, VARIATIONS],
])('%s', (_title, offload, cases) => {
  let hosts: Awaited<ReturnType<typeof threeHosts>>;
  let routers = {};
  beforeAll(async () => {
    hosts = await threeHosts(offload);
  });
  afterEach(() => Promise.all(Object.values(routers).map((router) => router.stop())));

  test.each(cases)('$name carries ICMP, UDP and TCP in both families', async ({ site, ipv6, args }) => {
    const { west, east, far } = hosts;
    routers = await startRouters(hosts, twoSites(site, { west: prefixes(1), east: prefixes(2), ipv6 }), args);
    for (const address of addressesBehind(2)) {
      await ping(west, address);
      await echoDatagram(west, address);
      await echoBulk(west, address, 1_000_000);
    }
    await echoBulk(west, '10.2.0.1');

    expect([west, east, far].map(checksumErrors)).toEqual([0, 0, 0]);
    for (const router of Object.values(routers)) {
      expect(router.metricBy('encapsulated_bytes_total', 'plane')[site.planes[0]]).toBeGreaterThan(5_000_000);
      expect(router.faults()).toEqual({});
    }
  });
});
