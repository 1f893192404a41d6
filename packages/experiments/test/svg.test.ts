import { expect, test } from 'vitest';
import { formatSvg } from '../src/index.ts';

const columns = [
  { key: 'x', label: 'Size', unit: 'bytes' },
  { key: 'y', label: 'Insertion', unit: 'ns' },
  { key: 'name', label: 'Name' },
];

function draw(kind: string, points: object[], more = {}) {
  const charts = [{ title: 'A <b> & "c"', kind, x: 'x', y: 'y', ...more }];
  const tables = [{ name: 't', title: 'Table', columns, rows: points, charts, notes: [] }];
  return formatSvg({ name: 'e', title: 'Experiment', summary: '', tables });
}

const numbers = (svg: string, pattern: RegExp) =>
  Array.from(svg.matchAll(pattern), ([, value]) => Number(value));
const gridLines = (svg: string) => numbers(svg, /y1="([\d.]+)"[^>]*stroke="#dedede"/g);
const pointsOf = (svg: string) =>
  /points="(.*?)"/
    .exec(svg)[1]
    .split(' ')
    .map((pair) => pair.split(',').map(Number));

test('bars are as long as their values, and names stay text', () => {
  const svg = draw('bar', [
    { x: '<a>', y: 10 },
    { x: 'b', y: 40 },
    { x: 'c', y: null },
  ]);
  const [short, long, missing] = numbers(svg, /<rect x=.*? width="([\d.]+)"/g);
  expect([long / short, missing]).toEqual([expect.closeTo(4, 2), 0]);
  expect(svg).toContain('>Insertion, ns<');
  expect(svg).not.toMatch(/<a>|<b>|NaN/);
});

test('a wide range gets a logarithmic axis that says so, with a place for zero', () => {
  const svg = draw(
    'line',
    [1, 10, 100].map((x, index) => ({ x, y: [0, 10, 1000][index] })),
  );
  const [zero, ten, , thousand] = gridLines(svg);
  const points = pointsOf(svg);
  expect(points.map(([, y]) => y)).toEqual([zero, ten, thousand]);
  expect(points[1][0]).toBeCloseTo((points[0][0] + points[2][0]) / 2, 0);
  expect(svg.match(/log scale/g)).toHaveLength(2);
});

test('a spread is drawn from its lowest to its highest, and the axis holds it', () => {
  const spread = { low: 'low', high: 'high', caption: 'Of three runs' };
  const svg = draw('line', [{ x: 0, y: 3, low: 2, high: 5 }], { spread });
  const grid = gridLines(svg);
  expect(svg).toMatch(new RegExp(`y1="${grid[2]}" x2="[\\d.]+" y2="${grid[5]}" stroke="#0072b2"`));
  expect(svg).not.toContain('NaN');
});
