import { expect, test } from 'vitest';
import { patchLink, Topology } from '../src/index.ts';

const sites = {
  west: { eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'] },
  east: { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'] },
};
const withLink = (link) => new Topology({ sites, links: [{ between: ['west', 'east'], ...link }] });
const firewall = (settings) => ({ via: [{ box: 'firewall', ...settings }] });

test('a direction overrides only the keys that it gives, and takes values as people type them', () => {
  const topology = withLink({ loss: '5%', delayMs: 20, from: { west: { loss: 1, rate: '2Mbit' } } });
  expect(topology.linkFrom('west', 'east')).toMatchObject({ loss: 1, rate: 2e6, delayMs: 20 });
  expect(topology.linkFrom('east', 'west')).toEqual(topology.link('west', 'east'));
  expect(topology.toJSON().links[0].from).toEqual({ west: { loss: 1, rate: 2e6 } });
  const patched = patchLink(topology, 'east', 'west', { from: { west: { loss: null } } });
  expect(patched.linkFrom('west', 'east')).toMatchObject({ loss: 0.05, rate: 2e6 });
});

test('a firewall takes values as people type them', () => {
  const rules = [
    { action: 'Drop', protocol: 'UDP', ports: 4789 },
    { action: 'reject', protocol: 50 },
  ];
  expect(withLink(firewall({ rules, idleTimeout: '500ms' })).links[0].via[0]).toMatchObject({
    rules: [{ action: 'drop', protocol: 'udp', ports: [4789] }, { protocol: 50 }],
    idleTimeout: 0.5,
  });
});

test.each([
  [{ from: { north: { loss: 1 } } }, 'from.north: must be a site of this link'],
  [{ from: { west: { via: [] } } }, 'from.west.via: unknown key'],
  [{ paths: 4, failedPaths: [4] }, 'failedPaths: there is no path 4'],
  [{ paths: 2, from: { east: { failedPaths: [2] } } }, 'from.east.failedPaths: there is no path 2'],
  [{ lossBurst: 0.5 }, 'lossBurst: must be at least 1'],
  [{ via: [{ box: 'nat', idleTimeout: 5 }] }, 'only a firewall has this setting'],
  [firewall({ rules: [{ action: 'drop', protocol: 'gre', ports: [1] }] }), 'only udp and tcp have ports'],
  [firewall({ rules: [{ action: 'drop', protocol: 'upd' }] }), 'did you mean "udp"'],
  [firewall({ rules: [{ action: 'drop', from: 'north' }] }), 'rules[0].from: must be a site of this link'],
])('%j is refused', (link, message) => {
  expect(() => withLink(link)).toThrow(message);
});

test.each([
  [{ lossBurst: 4 }, 'lossBurst: has no effect while loss is 0'],
  [{ loss: 0.8, lossBurst: 2 }, 'runs will average 4'],
  [{ jitterMs: 5 }, 'jitterMs: is more than delayMs'],
  [{ from: { west: { queueMs: 5 } } }, 'from.west.queueMs: has no effect without a rate'],
  [{ mtu: 1400, hiddenMtu: 1500 }, 'hiddenMtu: has no effect'],
  [{ via: ['firewall'] }, 'passes everything'],
  [{ lossBurst: 4, seed: 2, from: { west: { loss: 0.1 } } }, undefined],
  [{ paths: 4, failedPaths: [0], seed: 2 }, undefined],
])('%j warns of %s', (link, warning) => {
  expect(withLink(link).warnings()).toEqual(warning ? [expect.stringContaining(warning)] : []);
});
