import { expect, test } from 'vitest';
import { aligned } from '../src/client/printing.ts';
import { parseChanges } from '../src/client/settings.ts';

test('settings become a merge patch, in which scalars stay text for the schema to read', () => {
  const words = [
    'loss=5%',
    'nic.tso=on',
    'nic.gro=',
    'gue.cookie=00=1',
    'options=[{data: 0010, type: null}]',
  ];
  expect(parseChanges(words)).toEqual({
    loss: '5%',
    nic: { tso: 'on', gro: null },
    gue: { cookie: '00=1' },
    options: [{ data: '0010', type: null }],
  });
});

test.each([
  [['loss'], 'setting 1 must look like KEY=VALUE'],
  [['mtu=1', '.a=1'], 'setting 2 must look like KEY=VALUE'],
  [['loss=1', 'loss=0'], 'loss conflicts'],
  [['nic=', 'nic.tso=on'], 'nic.tso conflicts'],
  [['via=[nat'], 'via: the value is not a whole list'],
])('%j is refused', (words, message) => {
  expect(() => parseChanges(words)).toThrow(message);
});

test('a key that JavaScript treats specially is sent like any other', () => {
  expect(JSON.stringify(parseChanges(['__proto__.loss=1']))).toBe('{"__proto__":{"loss":"1"}}');
});

test("a line break in a program's name leaves its row whole", () => {
  expect(aligned([['two\nlines', 'west']])).toEqual([String.raw`two\nlines  west`]);
});
