// Several map-servers, and none that answers.

import { formatAddress, parseAddress } from '@underpass/codecs';
import { expect, test } from 'vitest';
import { Etr } from '../src/index.ts';
import { askingItr, mapServer, notify, record, site, World } from './world.ts';

const SECOND = { ...mapServer, endpoint: { address: parseAddress('192.0.2.101'), port: 4342 } };
const BOTH = [mapServer, SECOND];
const UNREGISTERED = record('10.2.0.0/16', [], { ttlMinutes: 1 });
const lastAsked = ({ sent }) => formatAddress(sent.at(-1).to.address);

test('a question goes to the other map-server after a second, and the one that answered is asked first next time', () => {
  const { world, where, answer } = askingItr({ mapServer: BOTH });
  expect([where(), lastAsked(world)]).toEqual(['wait', '192.0.2.100']);
  world.pass(1000);
  expect(lastAsked(world)).toBe('192.0.2.101');
  answer([record('10.2.0.0/16')]);
  expect([where(), where('10.3.0.1'), lastAsked(world)]).toEqual(['192.0.2.2', 'wait', '192.0.2.101']);
});

test.each([
  [record('10.2.0.0/16'), '192.0.2.2'],
  [UNREGISTERED, 'no-mapping'],
])('a site that one map-server lacks is asked for at the other (%#)', (second, outcome) => {
  const { world, where, learn, answer } = askingItr({ mapServer: BOTH });
  learn('10.2.0.1', [UNREGISTERED]);
  expect([where(), lastAsked(world)]).toEqual(['wait', '192.0.2.101']);
  answer([second]);
  expect(where()).toBe(outcome);
});

test('a denial is believed if the other map-server is silent, and the file does not overrule it', () => {
  const { world, where, learn, answer } = askingItr({
    mapServer: BOTH,
    fallbackMappings: [record('10.2.0.0/16')],
  });
  learn('10.2.0.1', [UNREGISTERED]);
  world.pass(1000);
  expect([where(), lastAsked(world)]).toEqual(['wait', '192.0.2.100']);
  answer([UNREGISTERED]);
  expect(where()).toBe('no-mapping');
});

test('the file is used only once the map-server is silent, for as long as it is, and until it answers', () => {
  const { world, where, answer } = askingItr({ fallbackMappings: [record('10.2.0.0/16', ['192.0.2.9'])] });
  expect(where()).toBe('wait');
  world.pass(1000);
  expect([where(), where('10.3.0.1')]).toEqual(['192.0.2.9', 'wait']);
  const seen = new Set();
  world.pass(700_000, () => seen.add(where()));
  expect(seen).toEqual(new Set(['192.0.2.9']));

  world.requests();
  while (!world.sent.some(({ message }) => !message.probe)) world.pass(100, () => where());
  answer([record('10.2.0.0/16')]);
  expect(where()).toBe('192.0.2.2');
});

test("a site registers with each map-server, and one's Map-Notify does not count for the other", () => {
  const world = new World();
  const etr = world.add(new Etr({ site: site(0), environment: world, mapServer: BOTH }));
  const registers = () => world.take(({ type }) => type === 'map-register');
  world.pass(500);
  const sent = registers();
  expect(sent.map(({ to }) => to)).toEqual(BOTH.map(({ endpoint }) => endpoint));
  expect(etr.registered).toBe(false);

  for (const { message } of sent)
    etr.receive({ ...notify(message.nonce, message.records), from: SECOND.endpoint });
  expect([etr.registered, ...etr.mapServers.map(({ isRegistered }) => isRegistered)]).toEqual([
    true,
    false,
    true,
  ]);
  world.pass(5000);
  expect(new Set(registers().map(({ to }) => to))).toEqual(new Set([mapServer.endpoint]));
});
