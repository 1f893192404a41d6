import { locator, mapRegister, record, withPlanes } from '@support/lisp-control.ts';
import { until } from '@support/wait.ts';
import { decodeControl } from '@underpass/codecs/lisp-control';
import { expect, test } from 'vitest';
import { startMapServer } from './support.ts';

const local = (eid, rloc) => ({ eids: [eid], rlocs: [rloc], external: false });

test('a start withdraws what its file no longer supports, and nothing else', async () => {
  const same = { host: ['10.3.0.0/16'], moved: ['10.5.0.0/16'] };
  const first = await startMapServer({
    ...same,
    east: local('10.2.0.0/24', '192.0.2.2'),
    guest: ['10.3.7.0/24'],
    rekeyed: ['10.4.0.0/16'],
  });
  await first.fabricPeer('192.0.2.2').exchange(mapRegister([record('10.2.0.0', 24, ['192.0.2.2'])], 'east'));
  await first.register([record('10.3.0.0', 16, ['192.0.2.3'])], 'host');
  await first.register([record('10.3.7.0', 24, ['192.0.2.7'])], 'guest');
  await first.register([record('10.4.0.0', 16)], 'rekeyed');
  await first.register([record('10.5.1.0', 24)], 'moved');
  await first.close();

  const second = await startMapServer(
    { ...same, east: local('10.2.0.0/16', '192.0.2.9'), rekeyed: { eids: ['10.4.0.0/16'], key: 'another' } },
    { broker: first.broker },
  );
  const answers = [];
  for (const eid of ['10.2.0.1', '10.3.7.1', '10.4.0.1', '10.5.1.1'])
    answers.push(...(await second.lookUp(eid)));
  expect(answers).toEqual([
    '10.2.0.0/16 for 1',
    '10.3.0.0/16 > 192.0.2.3',
    '10.4.0.0/16 for 1',
    '10.5.1.0/24 > 192.0.2.1',
  ]);
  await until(async () => (await second.metric('store_writes_total')) === 3, 'the store to lose them too');
});

test("the file's planes count for plain locators, and a proxy reply sorts them and has no A flag", async () => {
  const server = await startMapServer({
    listed: { eids: ['10.1.0.0/16'], planes: ['vxlan-gpe'] },
    unlisted: ['10.2.0.0/16'],
  });
  const unsorted = ['20010db8000000000000000000000001', '192.0.2.9', locator(withPlanes(0x40, '192.0.2.3'))];
  await server.register([record('10.1.0.0', 16, unsorted)], 'listed');
  await server.register([record('10.2.0.0', 16)], 'unlisted');
  const ask = async (eid) =>
    decodeControl(await server.ask(eid, 32, { itrRloc: withPlanes(0xff, '192.0.2.99') })).records[0];

  const [listed, unlisted, negative] = [await ask('10.1.0.1'), await ask('10.2.0.1'), await ask('10.9.0.1')];
  expect(listed.locators.map(({ address, planes }) => [address.at(-1), planes])).toEqual([
    [3, 0x40],
    [9, 0x08],
    [1, 0x08],
  ]);
  expect(unlisted.locators[0].planes).toBeUndefined();
  expect([listed.authoritative, negative.authoritative]).toEqual([false, false]);
});
