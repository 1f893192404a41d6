import { fromHex, toHex } from '@support/bytes.ts';
import { ecm, isSigned, mapNotifyAck, mapRegister, mapRequest, record } from '@support/lisp-control.ts';
import { until } from '@support/wait.ts';
import { decodeControl } from '@underpass/codecs/lisp-control';
import { patchSite } from '@underpass/topology';
import { expect, onTestFinished, test, vi } from 'vitest';
import { skipSeconds, startMapServer, summary } from './support.ts';

const SITES = { west: ['10.1.0.0/16'], east: ['10.4.0.0/16'] };
const TRAILER = fromHex('000102030405060708090a0b0c0d0e0f 0000000000000007');

const east = (rloc, options = {}) => [record('10.4.0.0', 16, [rloc], options)];
const subscription = (eid, options = {}) =>
  ecm(mapRequest([[eid, 32]], { nonce: 100n, sourceEid: '10.1.0.1', trailer: TRAILER, ...options }));

/** The nonce and records of a Map-Notify, which must be signed for the site `west`, with no I flag or trailer. */
function read(notify) {
  expect([notify[0], isSigned(notify, 'west'), toHex(notify).includes(toHex(TRAILER))]).toEqual([
    0x40,
    true,
    false,
  ]);
  return [decodeControl(notify).nonce, ...summary(notify)];
}

/** Takes the next Map-Notify, and waits until the server has its acknowledgement. */
async function acknowledged(server, subscriber) {
  const news = read(await subscriber.next());
  subscriber.send(mapNotifyAck(news[0], 'west'));
  await server.fabric.flush();
  await server.ask('10.9.9.9');
  return news;
}

test('a subscriber hears of a registration, a change, a more-specific, a withdrawal and an expiry', async () => {
  const server = await startMapServer(SITES);
  const itr = await server.newPeer();
  expect(read(await itr.exchange(subscription('10.4.0.1')))).toEqual([100n, '10.4.0.0/16 for 1']);

  await server.register(east('192.0.2.4'), 'east');
  expect(await acknowledged(server, itr)).toEqual([101n, '10.4.0.0/16 > 192.0.2.4']);
  await server.register(east('192.0.2.4'), 'east');
  await server.register([record('10.1.0.0', 16)], 'west');
  await server.register(east('192.0.2.5'), 'east');
  expect(await acknowledged(server, itr)).toEqual([102n, '10.4.0.0/16 > 192.0.2.5']);
  await server.register([record('10.4.7.0', 24)], 'east');
  expect(await acknowledged(server, itr)).toEqual([103n, '10.4.7.0/24 > 192.0.2.1']);
  await server.register(east('192.0.2.5', { ttl: 0 }), 'east');
  expect(await acknowledged(server, itr)).toEqual([104n, '10.4.0.0/16 for 0']);

  skipSeconds(400);
  expect(await acknowledged(server, itr)).toEqual([105n, '10.4.7.0/24 for 0']);
});

/** Lets a test run the server's waits between retransmissions by hand. */
function catchWaits() {
  const waits = [];
  const realSetTimeout = setTimeout;
  vi.stubGlobal('setTimeout', (work, ms, ...rest) =>
    String(work).includes('transmit') ? void waits.push({ work, ms }) : realSetTimeout(work, ms, ...rest),
  );
  onTestFinished(() => vi.unstubAllGlobals());
  return waits;
}

test('a confirmation is repeated too, and a renewal must raise its nonce', async () => {
  const server = await startMapServer(SITES);
  const itr = await server.newPeer();
  const waits = catchWaits();
  await itr.exchange(subscription('10.4.0.1'));
  waits.at(-1).work();
  expect(await acknowledged(server, itr)).toEqual([100n, '10.4.0.0/16 for 1']);

  expect(decodeControl(await itr.exchange(subscription('10.4.0.1', { nonce: 99n }))).type).toBe('map-reply');
  expect(await server.refusals('replay')).toBe(1);
  expect(read(await itr.exchange(subscription('10.4.0.1', { nonce: 101n })))[0]).toBe(101n);
});

test('a change is repeated until it is acknowledged with the right key, and a silent subscriber is dropped', async () => {
  const server = await startMapServer(SITES);
  const itr = await server.newPeer();
  await itr.exchange(subscription('10.4.0.1'));
  const waits = catchWaits();

  await server.register(east('192.0.2.4'), 'east');
  await server.refused(mapNotifyAck(read(await itr.next())[0], 'east'), 'bad-authentication');
  for (let repeat = 0; repeat < 6; repeat++) {
    waits.at(-1).work();
    expect(read(await itr.next())).toEqual([101n, '10.4.0.0/16 > 192.0.2.4']);
  }
  waits.at(-1).work();
  expect(waits.map(({ ms }) => ms / 1000)).toEqual([3, 3, 3, 6, 12, 24, 3]);
  const farewell = await itr.next();
  expect([read(farewell), decodeControl(farewell).records[0].action]).toEqual([
    [101n, '10.4.0.0/16 for 0'],
    5,
  ]);
  await until(async () => (await server.metric('subscriptions')) === 0);
});

test('a Map-Notify repeats the changes that are still unacknowledged', async () => {
  const server = await startMapServer(SITES);
  const itr = await server.newPeer();
  await itr.exchange(subscription('10.4.0.1'));
  await server.register([record('10.4.1.0', 24)], 'east');
  await itr.next();
  await server.register([record('10.4.2.0', 24)], 'east');
  expect(read(await itr.next())).toEqual([102n, '10.4.1.0/24 > 192.0.2.1', '10.4.2.0/24 > 192.0.2.1']);
});

test('a subscription outlives the server that took it, and any server takes the acknowledgement', async () => {
  const first = await startMapServer(SITES);
  await first.fabricPeer('192.0.2.7').exchange(subscription('10.4.0.1'));
  await first.close();

  const { broker } = first;
  const [publisher, other] = [
    await startMapServer(SITES, { broker }),
    await startMapServer(SITES, { broker }),
  ];
  const itr = publisher.fabricPeer('192.0.2.7');
  await publisher.register([record('10.4.1.0', 24)], 'east');
  expect(read(await itr.next())).toEqual([101n, '10.4.1.0/24 > 192.0.2.1']);
  other.peer.send(mapNotifyAck(101n, 'west'));
  await other.ask('10.9.9.9');
  await other.fabric.flush();

  await publisher.register([record('10.4.2.0', 24)], 'east');
  expect(read(await itr.next())).toEqual([102n, '10.4.2.0/24 > 192.0.2.1']);
  await other.register([record('10.4.3.0', 24)], 'east');
  expect(read(await itr.next())).toEqual([103n, '10.4.3.0/24 > 192.0.2.1']);
});

test('a request with no ITR-RLOC unsubscribes, and a stranger gets only a Map-Reply', async () => {
  const server = await startMapServer(SITES);
  const itr = server.fabricPeer('192.0.2.7');
  await itr.exchange(subscription('10.4.0.1'));
  expect(await server.metric('subscriptions')).toBe(1);
  expect(
    read(await itr.exchange(subscription('10.4.0.1', { nonce: 200n, itrRloc: fromHex('0000') })))[0],
  ).toBe(200n);

  const reply = await itr.exchange(subscription('10.4.0.1', { sourceEid: '10.99.0.1' }));
  expect(decodeControl(reply).type).toBe('map-reply');
  expect([await server.refusals('subscription-denied'), await server.metric('subscriptions')]).toEqual([
    1, 0,
  ]);
  await itr.exchange(mapRegister(east('192.0.2.4'), 'east'));
  expect(await server.metric('publications_total')).toBe(0);
});

test('a prefix that a topology change takes from its site is withdrawn', async () => {
  const server = await startMapServer(SITES);
  const itr = await server.newPeer();
  await server.register(east('192.0.2.4'), 'east');
  await itr.exchange(subscription('10.4.0.1'));

  const { topology } = server.context;
  await topology.apply(await topology.store((now) => patchSite(now, 'east', { eids: ['10.5.0.0/16'] })));
  expect(read(await itr.next())).toEqual([101n, '10.4.0.0/16 for 0']);
  expect(await server.lookUp('10.4.0.1')).toEqual(['10.4.0.0/16 for 15']);
  expect(summary(await server.register([record('10.5.0.0', 16)], 'east'))).toHaveLength(1);
});

test('a site that the file gives no RLOC subscribes from where it registered, and is answered as it signed', async () => {
  const server = await startMapServer(SITES);
  const itr = server.fabricPeer('192.0.2.7');
  const subscribe = (nonce) =>
    subscription('10.4.0.1', { nonce, sourceEid: fromHex('0000'), itrRloc: '192.0.2.7' });
  expect(decodeControl(await itr.exchange(subscribe(1n))).type).toBe('map-reply');
  await itr.exchange(mapRegister([record('10.1.0.0', 16)], 'west', { algorithm: 1, length: 20 }));
  const notify = await itr.exchange(subscribe(2n));
  expect([read(notify)[0], toHex(notify.subarray(12, 16))]).toEqual([2n, '00010014']);
});
