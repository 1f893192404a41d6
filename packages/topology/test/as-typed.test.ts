import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { patchLink } from '../src/index.ts';
import { parseTopology } from '../src/load.ts';
import { parseQuantity } from '../src/quantity.ts';

const file = ({ site = '', link = '' }) =>
  parseTopology(`sites:
  west:
    eids: 10.1.0.0/16
    rlocs: 192.0.2.1
    ${site}
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2] }
links:
  - between: west, east
    ${link}
`);

describe('a quantity', () => {
  test.each([
    ['10k', 'packetRate', 10_000],
    ['1.5 Mpps', 'packetRate', 1_500_000],
    ['10,000', 'count', 10_000],
    ['1 000 000', 'count', 1_000_000],
    ['0x64', 'count', 100],
    ['9K', 'bytes', 9000],
    ['64KiB', 'bytes', 65_536],
    ['1500 bytes', 'bytes', 1500],
    ['1s', 'milliseconds', 1000],
    ['250µs', 'milliseconds', 0.25],
    ['500ms', 'seconds', 0.5],
    ['2m', 'seconds', 120],
    ['24h', 'minutes', 1440],
    ['0,5', 'percent', 0.5],
    ['0,125', 'percent', 0.125],
    ['7 %', 'share', 0.07],
    ['1e-3', 'share', 0.001],
    ['10Mbit/s', 'bitRate', 10_000_000],
  ])('%s, as %s, is %d', (text, unit, value) => expect(parseQuantity(text, unit)).toBe(value));

  test.each([
    ['', 'count'],
    [',', 'count'],
    ['1 2', 'count'],
    ['1,2,3', 'count'],
    ['10s', 'count'],
    ['1constructor', 'bytes'],
    ['1e999', 'count'],
    ['1,500', 'milliseconds'],
    ['1,500k', 'count'],
    ['10k', 'seconds'],
    ['10MB/s', 'bitRate'],
  ])('%j, as %s, is refused rather than guessed', (text, unit) =>
    expect(parseQuantity(text, unit)).toBeUndefined(),
  );

  test('that is a whole number reads back, plain or in thousands', () => {
    fc.assert(
      fc.property(fc.maxSafeNat(), (value) => {
        for (const text of [String(value), value.toLocaleString('en'), value.toLocaleString('fr')])
          expect(parseQuantity(text, 'count')).toBe(value);
      }),
    );
  });
});

describe('a file', () => {
  test('takes units, yes and no, and lists without brackets, and is kept in the plain form', () => {
    const topology = file({
      site: 'rco: yes\n    planes: gue, LISP\n    nic: { tso: On, gro: no }\n    instance: "7"',
      link: 'loss: 5%\n    delayMs: 1.5s\n    mtu: 9k\n    via: nat',
    });
    const { sites, links } = topology.revealDocument();
    expect(sites.west).toEqual({
      eids: ['10.1.0.0/16'],
      rlocs: ['192.0.2.1'],
      rco: true,
      planes: ['gue', 'LISP'],
      nic: { tso: true, gro: false },
      instance: 7,
    });
    expect(links).toEqual([
      { between: ['west', 'east'], loss: 0.05, delayMs: 1500, mtu: 9000, via: ['nat'] },
    ]);
    expect(patchLink(topology, 'west', 'east', { delayMs: '20ms' }).links[0].delayMs).toBe(20);
  });

  test('keeps a key as it is, whatever it looks like', () => {
    for (const key of ['yes', '10k', 'a, b'])
      expect(file({ site: `key: ${key}` }).revealDocument().sites.west.key).toBe(key);
  });

  test.each([
    [{ site: 'vni: 5' }, /did you mean "instance"\?$/],
    [{ site: 'compact_prefix: x' }, /did you mean "compactPrefix"\?$/],
    [{ site: 'mtu: 1500' }, /"mtu"; it belongs under links\[\]$/],
    [{ site: 'tso: true' }, /it belongs under sites\.NAME\.nic$/],
    [{ site: 'colour: red' }, /"colour"; the keys here are eids, rlocs, /],
    [{ site: 'planes: wireguard' }, /unknown plane "wireguard"; it must be one of lisp, /],
    [{ link: 'latency: 5' }, /did you mean "delayMs"\?$/],
    [{ link: 'endpoints: [a, b]' }, /did you mean "between"\?$/],
    [{ link: 'loss: 5' }, /loss: must be at most 1, which is 100%$/],
    [{ link: 'loss: some' }, /loss: must be a share, such as 0\.05 or 5%$/],
    [{ link: 'delayMs: 1min' }, /delayMs: must be at most 10000 ms$/],
    [{ link: 'mtu: 1.5' }, /mtu: must be a whole number$/],
  ])('with %j is told what would be right', (lines, advice) => expect(() => file(lines)).toThrow(advice));

  test('that names a site unlike any is given their names', () => {
    expect(() => file({}).site('paris')).toThrow('unknown site "paris"; the sites are "west", "east"');
  });
});
