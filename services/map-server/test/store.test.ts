import { readFileSync } from 'node:fs';
import { Kvm } from '@nats-io/kv';
import { fromHex } from '@support/bytes.ts';
import { ecm, inInstance, mapRegister, mapRequest, record } from '@support/lisp-control.ts';
import { until } from '@support/wait.ts';
import { decodeControl } from '@underpass/codecs/lisp-control';
import { connectFabric } from '@underpass/fabric';
import { expect, onTestFinished, test } from 'vitest';
import { skipSeconds, startMapServer, summary, testBroker } from './support.ts';

const SITES = { west: ['10.1.0.0/16'], east: ['10.4.0.0/16'] };
const west = (rloc = '192.0.2.1') => [record('10.1.0.0', 16, [rloc])];
const openBucket = (fabric) => new Kvm(fabric.nats).create('underpass-mappings', { history: 1 });

test('servers on one bucket agree, and share the requests on the fabric', async () => {
  const one = await startMapServer(SITES);
  const two = await startMapServer(SITES, { broker: one.broker });
  for (const [side, server] of [one, two].entries()) {
    for (const n of [1, 2, 3]) server.peer.send(mapRegister(west(`192.0.${side}.${n}`), 'west'));
  }
  for (const server of [one, two, one, two, one, two]) await server.peer.next();
  await one.register([record('10.4.0.0', 16)], 'east');
  await until(async () => (await two.metric('registrations')) === 2);
  expect(await two.lookUp('10.1.0.1')).toEqual(await one.lookUp('10.1.0.1'));

  const site = one.fabricPeer('192.0.2.7');
  for (let count = 0; count < 40; count++) site.send(ecm(mapRequest([['10.4.0.1', 32]])));
  await until(() => site.inbox.length >= 40);
  const shares = await Promise.all(
    [one, two].map((server) => server.metric('messages_total', { transport: 'fabric' })),
  );
  expect(shares[0] + shares[1]).toBe(40);
  expect(Math.min(...shares)).toBeGreaterThan(0);
});

test('a restart serves neither what has expired nor what no site owns any more', async () => {
  const first = await startMapServer(SITES);
  await first.register([record('10.1.1.0', 24, ['192.0.2.1'], { ttl: 1 }), record('10.1.2.0', 24)], 'west');
  await first.register([record('10.4.0.0', 16)], 'east');
  await first.close();
  skipSeconds(70);

  const second = await startMapServer({ west: SITES.west }, { broker: first.broker });
  expect(await second.metric('registrations')).toBe(1);
  expect(await second.lookUp('10.1.2.1')).toEqual(['10.1.2.0/24 > 192.0.2.1']);
  const bucket = await openBucket(second.fabric);
  await until(async () => (await bucket.get('eid.0.0a010100.24')).operation === 'PURGE');
});

test('without the broker it answers from memory, acknowledges nothing, and lets nothing expire', async () => {
  const server = await startMapServer(SITES);
  await server.register(west(), 'west');
  await server.broker.kill();
  await until(async () => !(await server.isReady()));
  expect(await server.refused(mapRegister(west('192.0.2.2'), 'west'), 'store-unavailable')).toContain(
    'broker',
  );

  skipSeconds(3600);
  await server.broker.restart();
  await until(server.isReady);
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 > 192.0.2.1']);
  await server.register(west('192.0.2.2'), 'west');
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 > 192.0.2.2']);
});

test('when the store has no room it acknowledges nothing and is not ready, until there is room', async () => {
  const server = await startMapServer(SITES);
  await server.register(west(), 'west');
  const { streams } = (await openBucket(server.fabric)).jsm;
  await streams.update('KV_underpass-mappings', { max_bytes: 150 });

  await server.refused(mapRegister([record('10.4.0.0', 16)], 'east'), 'store-unavailable');
  expect(await server.reasonsNotReady()).toEqual([expect.stringContaining('a write failed')]);
  expect(await server.metric('store_write_failures_total')).toBe(1);
  expect(await server.lookUp('10.4.0.1')).toEqual(['10.4.0.0/16 for 1']);

  await streams.update('KV_underpass-mappings', { max_bytes: -1 });
  await until(server.isReady);
  expect(summary(await server.register([record('10.4.0.0', 16)], 'east'))).toEqual([
    '10.4.0.0/16 > 192.0.2.1',
  ]);
});

test('a bucket that is destroyed is made again, and memory follows it', async () => {
  const server = await startMapServer(SITES);
  await server.register(west(), 'west');
  await (await openBucket(server.fabric)).destroy();
  await until(async () => (await server.metric('registrations')) === 0 && server.isReady());
  await server.register(west('192.0.2.2'), 'west');
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 > 192.0.2.2']);
});

test('values of format version 1 are read, and those of a later version are left alone', async () => {
  const broker = await testBroker();
  const fabric = await connectFabric({ urls: [broker.url] });
  onTestFinished(() => fabric.close());
  const bucket = await openBucket(fabric);
  const fixture = JSON.parse(readFileSync(new URL('fixtures/bucket-v1.json', import.meta.url), 'utf8'));
  for (const [key, value] of Object.entries(fixture))
    await bucket.put(key, typeof value === 'string' ? fromHex(value) : JSON.stringify(value));
  await bucket.put('eid.0.0a010900.24', fromHex('02 ffff'));

  const server = await startMapServer(
    { ...SITES, six: { eids: ['2001:db8::/32'], instance: 7 } },
    { broker },
  );
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 > 192.0.2.1']);
  expect(await server.lookUp('10.4.0.1')).toEqual(['10.4.0.0/16 for 1']);
  expect(await server.metric('unreadable_values_total')).toBe(1);
  await server.refused(mapRegister([record('10.4.0.0', 16)], 'east', { nonce: 1n }), 'replay');

  const etr = server.fabricPeer('192.0.2.6');
  server
    .fabricPeer('192.0.2.8')
    .send(ecm(mapRequest([[inInstance(7, '20010db8000000000000000000000001'), 128]])));
  expect(decodeControl(await etr.next()).type).toBe('ecm');

  const subscriber = server.fabricPeer('192.0.2.7');
  await server.register(west('192.0.2.2'), 'west');
  expect(decodeControl(await subscriber.next()).nonce).toBe(0x100n);
  expect((await bucket.get('eid.0.0a010900.24')).operation).toBe('PUT');
});

test('a busy port, or a key that is not in the environment, stops the start with the cause', async () => {
  const { broker, port } = await startMapServer(SITES);
  await expect(startMapServer(SITES, { broker, port })).rejects.toThrow(
    `UDP 127.0.0.1:${port} (mapServer.listen): the port is in use`,
  );
  await expect(
    startMapServer(SITES, { broker, sites: { west: { keys: { 1: { env: 'UNDERPASS_TEST_UNSET' } } } } }),
  ).rejects.toThrow('UNDERPASS_TEST_UNSET');
});
