import { expect, test } from 'vitest';
import { Routes } from '../src/routes.ts';

const replicas = (role, count, rest = {}) =>
  Array.from({ length: count }, (_, index) => ({ id: `${role} ${index}`, role, index, since: 1, ...rest }));

function routesOf(...leases) {
  const routes = new Routes();
  routes.update({ generation: 5, leases: leases.flat() });
  return routes;
}

test.each([1, 2, 7, 60])('%i replicas share the partitions in use evenly', (count) => {
  const routes = routesOf(replicas('nic', count));
  const owners = Array.from({ length: routes.partitions }, (_, partition) =>
    routes.replicaFor('nic', 'west', partition),
  );
  expect(owners).toEqual(replicas('nic', count).map(({ id }) => id));
});

test('the partitions in use are the fewest that suit every role and site', () => {
  const routes = routesOf(replicas('nic', 2), replicas('decapsulator', 3, { sites: ['east'] }));
  expect(routes.partitions).toBe(6);
  expect(routes.replicaFor('decapsulator', 'west', 0)).toBeUndefined();
});

test('a lease counts from its first generation until its last, and not while its holder is starting', () => {
  const [first, second, third] = replicas('nic', 3);
  const routes = routesOf({ ...first, until: 4 }, { ...second, since: 3 }, { ...third, since: undefined });
  expect([2, 3, 4, undefined].map((generation) => routes.replicas('nic', 'west', generation))).toEqual([
    ['nic 0'],
    ['nic 0', 'nic 1'],
    ['nic 1'],
    ['nic 1'],
  ]);
});
