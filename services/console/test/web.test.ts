// The page's logic that needs no browser, and the route that serves it.

import { dissect } from '@underpass/inspect';
import Fastify from 'fastify';
import { describe, expect, test } from 'vitest';
import { addWebPage } from '../src/web.ts';
import { chartData } from '../web/src/experiments/chart-data.ts';
import { anatomyOf, formerField } from '../web/src/journey/anatomy.ts';
import { choiceAtByte, chosenRange, mostTellingChoice, pointerTo } from '../web/src/journey/choice.ts';
import { pastedHex } from '../web/src/journey/pasted-hex.ts';
import { findPair } from '../web/src/scenarios/scenario.ts';
import { formatScaled } from '../web/src/ui/format.ts';

const SEEDED = '45000028000140004006 26cb 0a0100010a020001 03e807d0000000010000000150102000 141f 0000';
const FINISHED = SEEDED.replace('141f', '7016');
const OUTER = '45000048000040004011 b6a1 c0000201c0000202 c00017c000340000 00040000';

function hop(...pieces: string[]) {
  const hex = pieces.join('').replaceAll(' ', '');
  return { hex, layers: dissect(Buffer.from(hex, 'hex'), { link: 'ip' }) };
}

const outline = ({ parts }) => parts.map(({ layer, role, change }) => `${role} ${layer.name} ${change}`);

describe('a hop against the one before', () => {
  test('encapsulation adds the outer IPv4 header and keeps the inner one', () => {
    const anatomy = anatomyOf(hop(OUTER, SEEDED), hop(SEEDED), ['gue']);
    expect(outline(anatomy)).toEqual([
      'outer ipv4 added',
      'outer udp added',
      'tunnel gue added',
      'inner ipv4 kept',
      'inner tcp kept',
    ]);
    expect([...anatomy.changedBytes]).toEqual([]);
    expect(chosenRange(anatomy, mostTellingChoice(anatomy))).toMatchObject({ name: 'gue' });
  });

  test('decapsulation marks only the checksum, although every byte has moved', () => {
    const anatomy = anatomyOf(hop(FINISHED), hop(OUTER, SEEDED), ['gue']);
    expect(anatomy.removed.map(({ name, offset }) => [name, offset])).toEqual([
      ['ipv4', 0],
      ['udp', 20],
      ['gue', 28],
    ]);
    expect([...anatomy.changedBytes]).toEqual([36, 37]);
    const choice = mostTellingChoice(anatomy);
    expect(choice).toEqual(choiceAtByte(anatomy, 37));
    expect(formerField(anatomy.parts[choice.part], choice.field)).toMatchObject({
      name: 'checksum',
      value: 0x141f,
    });
  });

  test('a chosen field is found again behind new headers of the same kind', () => {
    const bare = anatomyOf(hop(SEEDED), undefined, ['gue']);
    const wrapped = anatomyOf(hop(OUTER, SEEDED), hop(SEEDED), ['gue']);
    const pointer = pointerTo(bare, choiceAtByte(bare, 16));
    expect(chosenRange(wrapped, pointer(wrapped))).toMatchObject({ value: '10.2.0.1', offset: 48 });
  });
});

test.each([
  [
    'tcpdump -X',
    '12:00:00.000000 IP 10.1.0.1 > 10.2.0.1: tcp 0\n\t0x0000:  4500 0028 0001 4000 4006 26cb 0a01 0001  E..(..@.@.&.....\n\t0x0010:  6162 63                                  abc\n',
  ],
  [
    'xxd',
    '00000000: 4500 0028 0001 4000 4006 26cb 0a01 0001  E..(..@.@.&.....\r\n00000010: 6162 63                                  abc',
  ],
  [
    'Wireshark',
    '0000   45 00 00 28 00 01 40 00 40 06 26 cb 0a 01 00 01   E..(..@.@.&.....\n0010   61 62 63                                          abc',
  ],
  ['plain hex', '4500002800014000400626cb0a010001616263'],
])('a paste from %s gives the bytes alone', (_, text) => {
  expect(pastedHex(text)).toBe('4500002800014000400626cb0a010001616263');
});

test.each(['4500  00 28 00 01', '0000  zz'])('%j is no dump, and is passed on whole', (text) => {
  expect(pastedHex(text)).toBe(text);
});

test('a scenario finds sites of any name that can reach each other', () => {
  const site = (name, address, instance = 0) => ({ name, instance, rlocs: [{ address }] });
  const need = { inDemo: { from: 'west', to: 'east' }, sender: () => true, receiver: () => true };
  const apart = [site('a', '192.0.2.1'), site('b', '2001:db8::1'), site('c', '192.0.2.3', 7)];
  const among = (localSites, link = undefined) => findPair({ localSites, writtenLink: () => link }, need);

  expect(among(apart)).toBeUndefined();
  expect(among([...apart, site('d', '192.0.2.4')])).toEqual({ from: 'a', to: 'd' });
  expect(among([...apart, site('d', '192.0.2.4')], { via: ['block-udp'] })).toBeUndefined();
  expect(among([...apart, site('east', '192.0.2.5'), site('west', '192.0.2.6')])).toEqual(need.inDemo);
});

test('a chart draws the rows that it names, with a gap where one is missing', () => {
  const rows = [
    { nic: 'none', how: 'software', size: 64, bytes: 1 },
    { nic: 'generic', how: 'software', size: 64, bytes: 2 },
    { nic: 'generic', how: 'software', size: 1500, bytes: 3 },
    { nic: 'generic', how: 'rco', size: 1500, bytes: 0 },
  ];
  const chart = { x: 'size', y: 'bytes', series: 'how', where: { nic: 'generic' } };
  expect(chartData({ columns: [], rows }, chart)).toMatchObject({
    x: [64, 1500],
    series: [
      { label: 'software', values: [2, 3] },
      { label: 'rco', values: [null, 0] },
    ],
  });
});

test.each([
  [0, '0 pps'],
  [0.25, '0.25 pps'],
  [999.6, '1 kpps'],
  [1_234_567, '1.23 Mpps'],
])('%d reads as %s', (value, text) => {
  expect(formatScaled(value, 'pps')).toBe(text);
});

test('the page is served under its policy, and only its hashed files are cached', async () => {
  const app = Fastify();
  app.get('/v1/other', () => 'other');
  await addWebPage(app);

  const page = await app.inject('/');
  expect(page.headers['content-security-policy']).toMatch(/^default-src 'none';/);
  expect(page.headers['content-security-policy']).not.toMatch(/unsafe|http|data:|\*/);
  expect(page.headers['cache-control']).toBe('no-cache');

  const script = await app.inject(/src="\.(\/assets\/[^"]+\.js)"/.exec(page.body)[1]);
  expect(script.headers['content-type']).toContain('javascript');
  expect(script.headers['cache-control']).toContain('immutable');
  expect((await app.inject('/index.js')).statusCode).toBe(404);
  expect((await app.inject('/v1/other')).headers['content-security-policy']).toBeUndefined();
});
