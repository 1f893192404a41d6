import { fromHex, toHex } from '@support/bytes.ts';
import {
  ecm,
  inInstance,
  lcaf,
  locator,
  mapRegister,
  mapRequest,
  record,
  withPlanes,
} from '@support/lisp-control.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { until } from '@support/wait.ts';
import { formatAddress, parseAddress } from '@underpass/codecs';
import { Action, decodeControl } from '@underpass/codecs/lisp-control';
import { subjectOf } from '@underpass/fabric';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { reach } from '../src/peer.ts';
import { RateLimiter } from '../src/rate-limiter.ts';
import { startMapServer, summary } from './support.ts';

const SITES = { west: ['10.1.0.0/16'], east: ['10.4.0.0/16'] };
const NO_PROXY = { word: 0x30000100 };
const V6 = '20010db8000100000000000000000000';

test('a negative reply names the widest empty prefix, and a later registration inside it takes effect', async () => {
  const server = await startMapServer(SITES);
  expect(await server.lookUp('10.2.3.4')).toEqual(['10.2.0.0/15 for 15']);
  expect(await server.lookUp('192.0.2.1')).toEqual(['128.0.0.0/1 for 15']);
  expect(await server.lookUp(V6, 128)).toEqual(['::/0 for 15']);
  expect(await server.lookUp('10.0.0.0', 8)).toEqual(['10.0.0.0/16 for 15']);
  expect(await server.lookUp('10.1.2.3')).toEqual(['10.1.0.0/16 for 1']);
  expect(decodeControl(await server.ask('10.2.3.4')).records[0].action).toBe(Action.nativelyForward);

  await server.register([record('10.1.2.0', 24)], 'west');
  expect(await server.lookUp('10.1.2.3')).toEqual(['10.1.2.0/24 > 192.0.2.1']);
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/23 for 1']);
});

test('a match comes with the prefixes inside it, or is narrowed if they are many', async () => {
  const server = await startMapServer(SITES);
  await server.register([record('10.1.0.0', 16), record('10.1.2.0', 24, ['192.0.2.2'])], 'west');
  expect(await server.lookUp('10.1.2.3')).toEqual(['10.1.2.0/24 > 192.0.2.2']);
  expect(await server.lookUp('10.1.200.1')).toEqual(['10.1.0.0/16 > 192.0.2.1', '10.1.2.0/24 > 192.0.2.2']);

  await server.register(
    Array.from({ length: 8 }, (_, index) => record(`10.1.3.${index}`, 32, ['192.0.2.3'])),
    'west',
  );
  expect(await server.lookUp('10.1.200.1')).toEqual(['10.1.128.0/17 > 192.0.2.1']);
});

test('a site neither registers nor answers for another site inside it', async () => {
  const server = await startMapServer({ outer: ['10.0.0.0/8'], inner: ['10.1.0.0/16'] });
  await server.register([record('10.0.0.0', 8)], 'outer');
  await server.refused(mapRegister([record('10.1.1.0', 24)], 'outer'), 'bad-authentication');
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 for 1']);
  expect(await server.lookUp('10.2.0.1')).toEqual(['10.2.0.0/15 > 192.0.2.1']);
});

test('IPv4, IPv6 and MAC EIDs are kept apart by instance, and answered in the spelling of the question', async () => {
  const eids = ['10.1.0.0/16', '2001:db8:1::/48', '02:00:00:00:00:00/24'];
  const server = await startMapServer({ red: { eids, instance: 1 }, plain: { eids } }, { host: '::1' });
  const all = (wrap, rloc) =>
    [
      ['10.1.0.0', 16],
      [V6, 48],
      ['020000000001', 48],
    ].map(([eid, length]) => record(wrap(eid), length, [rloc]));
  await server.register(
    all((eid) => inInstance(1, eid), '192.0.2.1'),
    'red',
  );
  await server.register(
    all((eid) => eid, '192.0.2.2'),
    'plain',
  );

  const questions = [
    [inInstance(1, '10.1.0.9'), 32],
    [V6, 128],
    [inInstance(1, '020000000001'), 48],
    [inInstance(2, V6), 128],
  ];
  expect(summary(await server.peer.exchange(mapRequest(questions)))).toEqual([
    '10.1.0.0/16 > 192.0.2.1',
    '2001:db8:1::/48 > 192.0.2.2',
    '02:00:00:00:00:01/48 > 192.0.2.1',
    '::/0 for 15',
  ]);
  const spelt = inInstance(0, fromHex('4005 020000000001'), 32);
  expect(toHex(await server.ask(spelt, 48))).toContain(toHex(spelt));
});

test('each peer gets only the locators that it can read', async () => {
  const server = await startMapServer(SITES, { sites: { east: { multipleDataPlanes: true } } });
  const unknown = locator(lcaf(99, fromHex('0001c0000209')));
  const locators = [
    unknown,
    locator(withPlanes(0x9c1, '192.0.2.1')),
    locator(withPlanes(0x100, V6), { flags: 0x4009 }),
  ];
  await server.register([record('10.1.0.0', 16, locators), record('10.1.1.0', 24, [unknown])], 'west');
  const planes = (reply) => decodeControl(reply).records[0].locators.map((found) => found.planes);
  const planesFor = async (options) => planes(await server.ask('10.1.0.1', 32, options));

  expect(await planesFor({})).toEqual([undefined]);
  expect(await planesFor({ itrRloc: withPlanes(0x81, '192.0.2.99') })).toEqual([0xc1]);
  expect(await planesFor({ sourceEid: '10.4.0.1' })).toEqual([0xc1]);
  expect(await planesFor({ itrRloc: withPlanes(0x801, '192.0.2.99') })).toEqual([0x9c1, 0x100]);
  expect(planes(await server.fabricPeer('192.0.2.7').exchange(ecm(mapRequest([['10.1.0.1', 32]]))))).toEqual([
    0x9c1, 0x100,
  ]);
  expect(decodeControl(await server.ask('10.1.1.1')).records).toMatchObject([
    { action: Action.drop, locators: [] },
  ]);
});

test('a reply goes to the ITR-RLOC and the inner source port', async () => {
  const server = await startMapServer(SITES);
  const itr = await server.newPeer();
  server.peer.send(ecm(mapRequest([['10.2.3.4', 32]], { itrRloc: '127.0.0.1' }), itr.port));
  expect(summary(await itr.next())).toEqual(['10.2.0.0/15 for 15']);
});

test("a reply that would go to the server's own port goes to the request's source", async () => {
  const server = await startMapServer(SITES);
  const request = ecm(mapRequest([['10.2.3.4', 32]], { itrRloc: '127.0.0.1' }), server.port);
  expect(summary(await server.peer.exchange(request))).toEqual(['10.2.0.0/15 for 15']);
});

test.each([
  ['198.51.100.1', ['203.0.113.9', '198.51.100.1'], '198.51.100.1:4342'],
  ['198.51.100.1', ['203.0.113.9'], '198.51.100.1:5000'],
  ['198.51.100.1', ['127.0.0.1'], '198.51.100.1:5000'],
  ['127.0.0.1', ['192.0.2.11', '::1'], '127.0.0.1:5000'],
  ['127.0.0.1', ['192.0.2.11', '127.0.0.2'], '127.0.0.2:4342'],
])('a peer at %s that names %j is reached at %s', (source, named, expected) => {
  const peer = { via: 'udp', address: parseAddress(source), port: 5000 };
  const { address, port } = reach(
    peer,
    named.map((text) => ({ address: parseAddress(text) })),
    4342,
  );
  expect(`${formatAddress(address)}:${port}`).toBe(expected);
});

test('a request is forwarded within a transport, in a form that the ETR reads, and answered across them', async () => {
  const server = await startMapServer(SITES);
  const [etr, testbedEtr, testbedItr] = [
    await server.newPeer(),
    server.fabricPeer('192.0.2.4'),
    server.fabricPeer('192.0.2.7'),
  ];
  await etr.exchange(mapRegister([record('10.1.0.0', 16)], 'west', NO_PROXY));
  await testbedEtr.exchange(mapRegister([record('10.4.0.0', 16, ['192.0.2.4'])], 'east', NO_PROXY));

  server.peer.send(
    ecm(mapRequest([['10.1.0.1', 32]], { nonce: 5n, itrRloc: withPlanes(0xfff, '192.0.2.99') }), 777),
  );
  const forwarded = decodeControl(await etr.next());
  expect([forwarded.sourcePort, toHex(forwarded.payload)]).toEqual([
    777,
    toHex(mapRequest([['10.1.0.1', 32]], { nonce: 5n })),
  ]);

  const request = ecm(mapRequest([['10.4.0.1', 32]]));
  testbedItr.send(request);
  expect(toHex(await testbedEtr.next())).toBe(toHex(request));

  expect(await server.lookUp('10.4.0.1')).toEqual(['10.4.0.0/16 > 192.0.2.4']);
  expect(summary(await testbedItr.exchange(ecm(mapRequest([['10.1.0.1', 32]]))))).toEqual([
    '10.1.0.0/16 > 192.0.2.1',
  ]);
});

test('replies to an outside source are limited, and those on the fabric are not', async () => {
  const server = await startMapServer(SITES, { rateLimit: 0.01 });
  const request = ecm(mapRequest([['10.2.3.4', 32]]));
  await server.peer.exchange(request);
  for (let count = 0; count < 20; count++) server.peer.send(request);
  await until(async () => (await server.refusals('rate-limited')) === 20);
  expect(server.peer.inbox).toEqual([]);
  expect(server.warnings).toEqual([expect.stringContaining('mapServer.rateLimit')]);

  const site = server.fabricPeer('127.0.0.1');
  for (let count = 0; count < 3; count++) expect(summary(await site.exchange(request))).toHaveLength(1);
});

test.each([1, 3, 1000])("a source gets a second's worth of %i at once, and then that rate", (rate) => {
  const limiter = new RateLimiter(rate);
  const taken = (source, now) =>
    Array.from({ length: 2 * rate + 1 }, () => limiter.take(source, now)).filter(Boolean).length;
  expect([taken('a', 0), taken('a', 0), taken('b', 0)]).toEqual([rate, 0, rate]);
  expect([taken('a', 500), taken('a', 60_000)]).toEqual([Math.floor(rate / 2), rate]);
});

test('registrations are listed by the page and by site', async () => {
  const server = await startMapServer(SITES);
  await server.register([record('10.1.0.0', 24), record('10.1.1.0', 24)], 'west');
  await server.register(
    [record('10.4.0.0', 16, [locator(withPlanes(0x881, '192.0.2.4'))], { ttl: 0xffffffff })],
    'east',
  );
  const list = async (query) =>
    (
      await server.fabric.nats.request(subjectOf('map-server', 'mappings'), JSON.stringify(query), {
        timeout: 20_000,
      })
    ).json();

  expect(await list({ offset: 1, limit: 1 })).toMatchObject({
    total: 3,
    next: 2,
    mappings: [{ site: 'west', prefix: '10.1.1.0/24' }],
  });
  const accepts = { planes: ['lisp', 'lisp-gpe'], rco: true };
  const locators = [{ address: '192.0.2.4', priority: 1, weight: 100, reachable: true, ...accepts }];
  expect(await list({ site: 'east' })).toEqual({
    total: 1,
    mappings: [
      {
        site: 'east',
        instance: 0,
        prefix: '10.4.0.0/16',
        ttlMinutes: 0xffffffff,
        version: 0,
        proxyReply: true,
        expiresAt: null,
        locators,
        ...accepts,
      },
    ],
  });
  expect((await list({ instance: 9 })).total).toBe(0);
  expect((await list({ limit: 0 })).error).toContain('limit');
});

test('damaged messages never raise an internal error or stop the server', { timeout: 900_000 }, async () => {
  const server = await startMapServer(SITES);
  const errors = [];
  server.context.log.error = (details) => errors.push(details);
  const register = mapRegister([record('10.1.0.0', 16), record('10.1.1.0', 24)], 'west', {
    nonce: 1n,
    ...NO_PROXY,
  });
  const subscribing = { nonce: 1n, trailer: new Uint8Array(24), sourceEid: '10.4.0.1' };
  const requests = [
    mapRequest(
      [
        ['10.1.0.1', 32],
        [inInstance(0, V6), 128],
      ],
      subscribing,
    ),
    mapRequest([['10.1.0.1', 32]], { nonce: 1n }),
  ];
  // On the fabric, whatever address a mutation makes up is only a name.
  const site = server.fabricPeer('192.0.2.7');
  const { numRuns } = mutationRuns(1000);
  for (let sent = 0; sent < numRuns; sent += 500) {
    const seed = fc.readConfigureGlobal().seed + sent;
    for (const bytes of fc.sample(mutationsOf([register, ...requests, ...requests.map((it) => ecm(it))]), {
      numRuns: 500,
      seed,
    }))
      site.send(bytes);
    await until(async () => (await server.metric('messages_total', { transport: 'fabric' })) === sent + 500);
    site.inbox.length = 0;
  }
  expect(await server.lookUp('10.2.3.4')).toEqual(['10.2.0.0/15 for 15']);
  expect(await server.refusals('malformed')).toBeGreaterThan(0);
  expect(errors).toEqual([]);
});
