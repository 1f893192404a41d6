// The page's logic that needs no browser, and the route that serves it.

import { dissect } from '@underpass/inspect';
import { parseQuantity } from '@underpass/topology/quantity';
import Fastify from 'fastify';
import { describe, expect, test } from 'vitest';
import { faultsOf, inPlainWords } from '../page/api/faults.ts';
import { chartData } from '../page/experiments/chart-data.ts';
import { anatomyOf, formerField } from '../page/journey/anatomy.ts';
import { choiceAtByte, chosenRange, mostTellingChoice, pointerTo } from '../page/journey/choice.ts';
import { findPairs } from '../page/scenarios/pairs.ts';
import { formatExactly, formatScaled } from '../page/ui/format.ts';
import { addWebPage } from '../src/index.ts';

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

describe("a scenario's sites", () => {
  const site = (name, address, rest = {}) => ({ name, instance: 0, rlocs: [{ address }], ...rest });
  const need = { inDemo: { from: 'west', to: 'east' }, sender: () => true, receiver: () => true };
  const among = (localSites, { link, varied } = {}) =>
    findPairs({ localSites, writtenLink: () => link }, { ...need, varied })?.map(
      ({ from, to }) => `${from} ${to}`,
    );

  test('may have any name, and can reach each other', () => {
    const apart = [site('a', '192.0.2.1'), site('b', '2001:db8::1'), site('c', '192.0.2.3', { instance: 7 })];
    expect(among(apart)).toBeUndefined();
    expect(among([...apart, site('d', '192.0.2.4')])).toEqual(['a d', 'a d']);
    expect(among([...apart, site('d', '192.0.2.4')], { link: { via: ['block-udp'] } })).toBeUndefined();
    expect(among([...apart, site('east', '192.0.2.5'), site('west', '192.0.2.6')])).toEqual([
      'west east',
      'west east',
    ]);
  });

  test('differ in the one setting that it varies', () => {
    const sites = [
      site('on', '192.0.2.1', { rco: true, nic: { tx: 'specific' } }),
      site('other-nic', '192.0.2.2', { rco: false, nic: { tx: 'none' } }),
      site('other-family', '2001:db8::3', { rco: false, nic: { tx: 'specific' } }),
    ];
    expect(among(sites, { varied: 'rco' })).toBeUndefined();
    const twin = site('off', '192.0.2.4', { rco: false, nic: { tx: 'specific' } });
    expect(among([...sites, twin], { varied: 'rco' })).toEqual(['off other-nic', 'on other-nic']);
  });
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

test('a rate field accepts whatever it displays', () => {
  for (let power = 3; power <= 12; power++) {
    for (const rate of [1, 1.5, 2.25, 9.99]
      .map((digits) => Math.round(digits * 10 ** power))
      .concat(10 ** power + 1))
      expect(parseQuantity(formatExactly(rate), 'bitRate')).toBe(rate);
  }
  expect(['10Mb', '10MB'].map((text) => parseQuantity(text, 'bitRate'))).toEqual([1e7, undefined]);
});

test.each([
  ['links[3].delayMs', 'must be at most 10000 ms', { field: 'delayMs' }, 'Must be at most 10000 ms.'],
  ['flows', 'flows: must be at least 1, as in "flows": 16', { field: 'flows' }, 'Must be at least 1.'],
  ['sites["a.\\"b"].rlocs[1].address', 'is `odd`', { field: 'rlocs', site: 'a."b' }, 'Is odd.'],
  ['sites.west', 'lisp-l2 needs delayMs', { field: 'name', site: 'west' }, 'lisp-l2 needs “Delay”.'],
])('a refusal of %s is put in the words of its form', (field, detail, place, words) => {
  const [fault] = faultsOf({ status: 400, field, detail });
  expect(fault).toMatchObject(place);
  expect(inPlainWords(fault.message, (key) => ({ delayMs: 'Delay, ms' })[key])).toBe(words);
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
