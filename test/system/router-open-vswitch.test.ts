import { removeHosts } from '@support/netns.ts';
import { startOpenVswitch } from '@support/open-vswitch.ts';
import { follow, recipesOf } from '@support/recipes.ts';
import {
  checksumErrors,
  echoBulk,
  echoDatagram,
  metricsOf,
  ping,
  removeScratch,
  serveEcho,
  twoHosts,
} from '@support/router.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

afterEach(removeHosts);
afterAll(removeScratch);

test.each(['Geneve', 'VXLAN'])('the recipe for %s works both ways against Open vSwitch', async (title) => {
  const { west, east } = twoHosts({ offload: false });
  const recipe = recipesOf('docs/reference/peers.md', 'Open vSwitch').find(
    (each) => each.title === `${title} with Open vSwitch`,
  );
  await Promise.all([serveEcho(east), follow(recipe, { west, east }, startOpenVswitch(east))]);

  await ping(east, '10.1.0.1');
  await echoDatagram(west, '10.2.0.1');
  await echoBulk(west, '10.2.0.1', 1_000_000);
  expect([west, east].map(checksumErrors)).toEqual([0, 0]);
  const router = metricsOf(west);
  expect(router.peer('east')).toMatchObject({ state: 'up', plane: title.toLowerCase(), drops: {} });
  const [{ address }] = JSON.parse(east.sh('ip -j link show br-int'));
  expect(router.status().macAddresses.entries).toContainEqual(
    expect.objectContaining({ address, site: 'east' }),
  );
});
