import { afterAll, expect, test } from 'vitest';
import { startScriptedTestbed } from './scripted-testbed.ts';

const testbed = await startScriptedTestbed();
afterAll(() => testbed.stop());

const NORTH = { eids: ['10.9.0.0/16'], rlocs: ['192.0.2.9'] };

test('a site that must be new does not replace its namesake', async () => {
  const add = (name) =>
    fetch(`${testbed.url}/v1/sites/${name}`, {
      method: 'PUT',
      headers: { 'if-none-match': '*' },
      body: JSON.stringify(NORTH),
    }).then(({ status }) => status);
  expect(await add('west')).toBe(412);
  expect((await Promise.all([add('north'), add('north')])).sort()).toEqual([201, 412]);
});

test('a removed site comes back with its place, its key and its links, and without its counts', async () => {
  await testbed.patch('/v1/links/west/east', { delayMs: 1 });
  await testbed.send({ from: 'west', to: 'east' });
  const path = async () => (await testbed.get('/v1/paths?from=west&to=east')).paths[0];
  const file = async () => String(await testbed.get('/v1/topology.yaml'));
  const before = await file();
  expect(await path()).toMatchObject({ delivered: 1 });

  await testbed.request('DELETE', '/v1/sites/east');
  expect(await file()).not.toBe(before);
  await testbed.post('/v1/sites/east/restore');
  expect(await file()).toBe(before);
  expect(await path()).toMatchObject({ delivered: 0 });
  expect((await testbed.request('POST', '/v1/sites/east/restore')).status).toBe(404);
});

test('a setting with no effect is listed under its path', async () => {
  await testbed.patch('/v1/links/west/east', { queueMs: 7 });
  expect((await testbed.get('/v1/warnings')).warnings).toContainEqual({
    path: ['links', 0, 'queueMs'],
    message: 'has no effect without a rate',
  });
});
