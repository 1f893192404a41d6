import { concat, fromHex, toHex } from '@support/bytes.ts';
import {
  ecm,
  inInstance,
  isSigned,
  lcaf,
  locator,
  mapRegister,
  mapRequest,
  record,
} from '@support/lisp-control.ts';
import { until } from '@support/wait.ts';
import { expect, test } from 'vitest';
import { skipSeconds, startMapServer } from './support.ts';

const SITES = { west: ['10.1.0.0/16'], east: ['10.4.0.0/16'] };
const TRAILER = fromHex('000102030405060708090a0b0c0d0e0f 0000000000000007');
const USE_TTL = 0x38000900;
const west = (rloc = '192.0.2.1', options = {}) => [record('10.1.0.0', 16, [rloc], options)];

test('a Map-Notify is signed in the manner of its Map-Register', async () => {
  const server = await startMapServer(SITES, { sites: { west: { keys: { 7: 'seventh' } } } });
  for (const [algorithm, length] of [
    [1, 20],
    [1, 12],
    [2, 32],
    [2, 16],
  ]) {
    const notify = await server.register(west(), 'west', { algorithm, length, nonce: 0x1122n });
    expect(toHex(notify.subarray(0, 16))).toBe(`400000010000000000001122000${algorithm}00${toHex([length])}`);
    expect(isSigned(notify, 'west')).toBe(true);
  }
  const rotated = await server.register(west(), 'seventh', { keyId: 7 });
  expect([rotated[12], isSigned(rotated, 'seventh')]).toEqual([7, true]);

  for (const signTrailer of [true, false]) {
    const notify = await server.register(west(), 'west', { trailer: TRAILER, signTrailer });
    // RFC 9301 gives a Map-Notify no I flag and no trailer. A router that signs its own trailer is older.
    expect([notify[0], toHex(notify).endsWith(toHex(TRAILER))]).toEqual([
      signTrailer ? 0x48 : 0x40,
      signTrailer,
    ]);
    expect(isSigned(notify, 'west')).toBe(true);
  }
});

test('the HMAC is checked over the bytes received, whatever their reserved bits', async () => {
  const server = await startMapServer({ west: { eids: ['10.1.0.0/16'], instance: 5 } });
  const odd = record(inInstance(5, '10.1.0.0', 24), 16, [locator('192.0.2.1', { flags: 0x00f1 })], {
    version: 0xf000,
  });
  expect(isSigned(await server.register([odd], 'west', { word: 0x38ffe100 }), 'west')).toBe(true);
  expect(await server.lookUp(inInstance(5, '10.1.2.3'))).toEqual(['10.1.0.0/16 > 192.0.2.1']);
});

test('a refusal is counted, logged with its remedy, unanswered and without effect', async () => {
  const server = await startMapServer({ ...SITES, west: { eids: ['10.1.0.0/16'], key: 'hush' } });
  const huge = [record('10.1.0.0', 16, [locator(lcaf(99, new Uint8Array(5000)))])];
  for (const [bytes, reason, advice] of [
    [mapRegister(west(), 'east'), 'bad-authentication', '10.1.0.0/16 belongs to site "west"'],
    [mapRegister(west(), 'hush', { keyId: 9 }), 'unknown-key-id', 'no key with ID 9'],
    [mapRegister(west(), 'hush', { algorithm: 0, length: 0 }), 'unsupported-algorithm', 'algorithm 0'],
    [mapRegister([record('10.0.0.0', 15)], 'hush'), 'unknown-prefix', 'no site has 10.0.0.0/15'],
    [mapRegister([record(inInstance(3, '10.1.0.0'), 16)], 'hush'), 'unknown-prefix', 'in instance 3'],
    [mapRegister([...west(), record('10.4.0.0', 24)], 'hush'), 'foreign-prefix', 'belongs to site "east"'],
    [mapRegister(huge, 'hush'), 'record-too-large', 'the limit is 4096'],
    [mapRegister([], 'hush'), 'malformed', 'no record'],
    [mapRegister(west(), 'hush').subarray(0, 60), 'malformed', 'an IPv4 address at byte 60'],
    [ecm(ecm(mapRequest([['10.1.0.1', 32]]))), 'unexpected-message', 'must hold a map-request'],
    [mapRequest([['10.1.0.1', 32]], { word: 0x12000000 }), 'unexpected-message', 'RLOC-probe'],
    [concat(fromHex('20000000'), new Uint8Array(8)), 'unexpected-message', 'map-reply'],
  ]) {
    const line = await server.refused(bytes, reason);
    expect(line).toContain(advice);
    expect(line).toContain(`127.0.0.1:${server.peer.port}`);
  }
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 for 1']);
  expect(server.warnings.join()).not.toContain('hush');
});

test('one message may hold 255 records, and is answered only if it asks to be', async () => {
  const server = await startMapServer(SITES);
  const records = Array.from({ length: 255 }, (_, index) => record(`10.1.${index}.0`, 24));
  expect((await server.register(records, 'west'))[3]).toBe(255);
  server.peer.send(mapRegister([record('10.4.0.9', 24)], 'east', { word: 0x38000000 }));
  await until(async () => (await server.metric('registrations')) === 256);
  expect(await server.lookUp('10.1.254.1')).toEqual(['10.1.254.0/24 > 192.0.2.1']);
  expect(await server.lookUp('10.4.0.1')).toEqual(['10.4.0.0/24 > 192.0.2.1']);
});

test('a replay cannot undo a later change or a withdrawal, even after a restart', async () => {
  const first = await startMapServer(SITES);
  const [original, refresh, moved] = [west(), west(), west('192.0.2.2')].map((records) =>
    mapRegister(records, 'west'),
  );
  for (const bytes of [original, refresh, moved, moved]) await first.peer.exchange(bytes);
  await first.refused(original, 'replay');
  await first.refused(refresh, 'replay');
  await first.close();

  const second = await startMapServer(SITES, { broker: first.broker });
  await second.refused(original, 'replay');
  expect(await second.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 > 192.0.2.2']);
  await second.register(west('192.0.2.2', { ttl: 0 }), 'west');
  await second.refused(moved, 'replay');
  expect(await second.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 for 1']);
});

test('routers whose nonce is zero, constant or random can return to an earlier locator', async () => {
  const server = await startMapServer(SITES);
  for (const options of [{ nonce: 0n }, { nonce: 77n }, {}, { trailer: TRAILER }]) {
    for (const rloc of ['192.0.2.1', '192.0.2.2', '192.0.2.1', '192.0.2.2']) {
      await server.register(west(rloc), 'west', options);
      expect(await server.lookUp('10.1.0.1')).toEqual([`10.1.0.0/16 > ${rloc}`]);
    }
  }
});

test('a router that counts its nonces cannot be overtaken by a delayed message', async () => {
  const server = await startMapServer(SITES);
  await server.register(west('192.0.2.2'), 'west', { nonce: 1001n, trailer: TRAILER });
  await server.refused(mapRegister(west(), 'west', { nonce: 1000n, trailer: TRAILER }), 'replay');
});

test('changes sent back to back take effect in order', async () => {
  const server = await startMapServer(SITES);
  await server.register(west(), 'west');
  for (const rloc of ['192.0.2.2', '192.0.2.1']) server.peer.send(mapRegister(west(rloc), 'west'));
  await server.peer.next();
  await server.peer.next();
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 > 192.0.2.1']);
});

test('most refreshes that change nothing write nothing', async () => {
  const server = await startMapServer(SITES);
  for (let minute = 0; minute < 9; minute++) {
    for (let repeat = 0; repeat < 5; repeat++) await server.register(west(), 'west');
    skipSeconds(60);
  }
  expect(await server.metric('store_writes_total')).toBeLessThanOrEqual(4);
  expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/16 > 192.0.2.1']);
});

test('a registration lasts for the timeout or its TTL, and the latest deadline counts', async () => {
  const server = await startMapServer(SITES);
  const at = (third, ttl) => [record(`10.1.${third}.0`, 24, ['192.0.2.1'], { ttl })];
  const DAYS_30 = 30 * 24 * 60;
  await server.register(
    [...at(1, 1), ...at(2, 1), ...at(3, 1440), ...at(4, 0xffffffff), ...at(5, 10)],
    'west',
  );
  await server.register([...at(2, 20), ...at(6, DAYS_30)], 'west', { word: USE_TTL });
  await server.register(at(5, 0), 'west');

  async function served() {
    const thirds = [];
    for (const third of [1, 2, 3, 4, 5, 6])
      if ((await server.lookUp(`10.1.${third}.1`))[0].includes('>')) thirds.push(third);
    return thirds;
  }
  expect(await served()).toEqual([1, 2, 3, 4, 6]);
  for (const [seconds, left] of [
    [65, [2, 3, 4, 6]],
    [120, [2, 4, 6]],
    [20 * 60, [4, 6]],
    [DAYS_30 * 60, [4]],
  ]) {
    skipSeconds(seconds);
    await until(async () => (await server.metric('expired_registrations_total')) >= 5 - left.length);
    expect(await served()).toEqual(left);
  }
});
