import { expect, test } from 'vitest';
import { Topology } from '../src/index.ts';

const sites = { branch: { eids: ['10.3.0.0/16'], external: true, key: 'first' } };
const withSettings = (mapServer) => new Topology({ mapServer, sites });

test.each([
  ['127.0.0.1', '127.0.0.1:4342'],
  ['0.0.0.0:5000', '0.0.0.0:5000'],
  ['::1', '[::1]:4342'],
  ['[::]:5000', '[::]:5000'],
])('listen: %s means %s', (listen, expected) => {
  expect(withSettings({ listen }).mapServer.listen).toBe(expected);
});

test.each([
  [{ listen: '127.0.0.1:0' }, 'from 1 to 65535'],
  [{ listen: 'somewhere:4342' }, '"somewhere" is not'],
  [{ listen: '02:00:00:00:00:01' }, 'is a MAC address'],
  [{ sites: { branch: { keys: { 0: 'second' } } } }, 'from 1 to 255'],
  [{ sites: { branch: { keys: { 256: 'second' } } } }, 'from 1 to 255'],
])('%j is refused', (settings, cause) => {
  expect(() => withSettings(settings)).toThrow(cause);
});

test('further keys are left out of the view', () => {
  const topology = withSettings({ sites: { branch: { keys: { 1: 'second' } } } });
  expect(Buffer.from(topology.mapServer.sites.branch.keys[1].bytes()).toString()).toBe('second');
  expect(JSON.stringify(topology)).not.toContain('second');
});
