import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Topology } from '../src/index.ts';
import { formatTopology, loadTopology, makeUpKeys, parseTopology } from '../src/load.ts';
import { EXAMPLE_FILES, EXAMPLES } from './example-files.ts';

const site = (number, rest = {}) => ({
  eids: [`10.${number}.0.0/16`],
  rlocs: [`192.0.2.${number}`],
  ...rest,
});

test.each(EXAMPLE_FILES)('%s is the same once written out and read again', async (name) => {
  const topology = await loadTopology(join(EXAMPLES, name));
  expect(parseTopology(formatTopology(topology)).toJSON()).toEqual(topology.toJSON());
});

test('names that YAML could mistake stay text', () => {
  const names = ['null', '007', 'no', 'a: b', '*x', '# c', '1e3', '<<'];
  const sites = Object.fromEntries(names.map((name, index) => [name, site(index + 1)]));
  const topology = new Topology({
    sites,
    links: names.slice(1).map((name) => ({ between: ['null', name] })),
  });
  expect(parseTopology(formatTopology(topology)).toJSON()).toEqual(topology.toJSON());
});

test('each key gives way to a variable, which sites that shared the key share, and which can be made up', () => {
  const gue = { cookie: 'c0ffee00c0ffee00', transformKey: 'ab'.repeat(32) };
  const text = formatTopology(
    new Topology({
      mapServer: { sites: { west: { keys: { 1: 'hunter2' } } } },
      sites: {
        west: site(1, { key: 'swordfish', gue }),
        east: site(2, { key: { env: 'EAST_KEY' }, gue }),
        north: site(3, { gue: { hmac: { key: 'opensesame' } } }),
      },
    }),
  );
  expect(text).not.toMatch(/c0ffee|abab|hunter2|swordfish|opensesame/);
  const topology = parseTopology(text);
  const { west, east } = topology.revealDocument().sites;
  expect([west.gue, east.key]).toEqual([east.gue, { env: 'EAST_KEY' }]);

  const env = { [west.key.env]: 'mine' };
  expect(makeUpKeys(topology, env)).toHaveLength(4);
  expect([env[west.key.env], env.EAST_KEY]).toEqual(['mine', undefined]);
  expect([env[west.gue.cookie.env].length, env[west.gue.transformKey.env].length]).toEqual([16, 64]);
});
