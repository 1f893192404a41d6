// The recipes of docs/reference/peers.md against this host's kernel. test/qemu has those that a kernel often lacks.

import { removeHosts } from '@support/netns.ts';
import { exerciseTunnel, follow, hostBehind, recipesOf, withIpv6 } from '@support/recipes.ts';
import { checksumErrors, metricsOf, ping, removeScratch, serveEcho, twoHosts } from '@support/router.ts';
import { afterAll, afterEach, describe, expect, test } from 'vitest';

const recipes = recipesOf('docs/reference/peers.md', 'Linux').filter(({ title }) =>
  title.startsWith('VXLAN'),
);

afterEach(removeHosts);
afterAll(removeScratch);

test('the page has plain VXLAN, VXLAN with RCO, and VXLAN-GPE', () => {
  expect(recipes).toHaveLength(3);
});

describe.each(['on', 'off'])("with the veth's offloads %s", (setting) => {
  test.each(recipes)('$title works both ways', async (recipe) => {
    const { west, east } = twoHosts({ offload: setting === 'on' });
    const far = hostBehind(east, 2);
    await Promise.all([serveEcho(east), serveEcho(far), follow(withIpv6(recipe), { west, east })]);

    await ping(east, '10.1.0.1');
    expect(await exerciseTunnel(west, 1_000_000)).toBe(0);
    expect([east, far].map(checksumErrors)).toEqual([0, 0]);
    expect(metricsOf(west).faults()).toEqual({});
    // Large packets that came uncut over the veth were forwarded, not refused as too big.
    expect(west.sh("nstat -asz IpFragFails Ip6InTooBigErrors | awk '/^Ip/ { print $2 }'")).toBe('0\n0\n');
  });
});
