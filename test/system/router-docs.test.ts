import { removeHosts } from '@support/netns.ts';
import { follow, recipesOf } from '@support/recipes.ts';
import { echoBulk, metricsOf, removeScratch, serveEcho, twoHosts } from '@support/router.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

const PLANE_BY_RECIPE = {
  'From two hosts to a tunnel': 'gue',
  'With a map-server': 'lisp-gpe',
  'GTE over TLS': 'gte',
  'Compact LISP': 'lisp-compact',
};

afterEach(removeHosts);
afterAll(removeScratch);

test.each(recipesOf('docs/router.md'))('the commands of $title make a working tunnel', async (recipe) => {
  const hosts = twoHosts();
  await Promise.all([serveEcho(hosts.east), follow(recipe, hosts)]);
  await echoBulk(hosts.west, '10.2.0.1');
  const sent = metricsOf(hosts.west).metricBy('encapsulated_bytes_total', 'plane');
  expect(sent[PLANE_BY_RECIPE[recipe.title]]).toBeGreaterThan(4_000_000);
});
