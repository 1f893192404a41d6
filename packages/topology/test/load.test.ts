import { tmpdir } from 'node:os';
import { inspect } from 'node:util';
import { mutationRuns } from '@support/mutation.ts';
import { DEFAULT_SETTINGS } from '@underpass/dataplane';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { engineSettings, Topology, TopologyError } from '../src/index.ts';
import { loadTopology, parseTopology } from '../src/load.ts';

const FULL = `version: 1
mapServer:
  listen: 127.0.0.1:4342
sites:
  west:
    eids: [10.1.0.0/16, "2001:db8:1::/48", "02:00:00:00:00:00/24"]
    rlocs: [192.0.2.1, { address: "2001:db8:ffff::1", priority: 2 }]
    planes: [lisp-gpe, gue, lisp]
    rco: true
    nic: { tx: specific, tso: true }
  zürich:
    eids: [10.2.0.0/16]
    rlocs: [192.0.2.2]
    planes: [lisp-compact, gue]
    compactPrefix: "2001:db8:c1:2::/64"
  branch:
    eids: [10.3.0.0/16]
    external: true
    key: some-secret
links:
  - { between: [west, zürich], mtu: 1500, via: [nat] }
`;

const WEST = { eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'] };
const EAST = { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'] };
const withWest = (west, rest = {}) =>
  new Topology({ sites: { west: { ...WEST, ...west }, east: EAST }, ...rest });
const repeat = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join('');

afterEach(() => vi.unstubAllEnvs());

describe('a valid file', () => {
  test('gives addresses as bytes, and defaults for what it leaves out', () => {
    const west = parseTopology(FULL).site('west');
    expect(west.eids.map(({ address, length }) => [address.length, length])).toEqual([
      [4, 16],
      [16, 48],
      [6, 24],
    ]);
    expect(west.rlocs[0]).toEqual({ address: Uint8Array.of(192, 0, 2, 1), priority: 1, weight: 100 });
    expect(west.rlocs[1]).toMatchObject({ priority: 2, weight: 100 });
    expect(west.nic).toEqual({ tx: 'specific', rx: 'complete', tso: true, gro: false, zeroPass: false });
  });

  test('has a link in either order, and a clean one between any other sites', () => {
    const topology = parseTopology(FULL);
    expect(topology.link('zürich', 'west')).toMatchObject({ between: ['west', 'zürich'], mtu: 1500 });
    expect(topology.link('west', 'branch')).toMatchObject({ mtu: 9000, loss: 0, via: [] });
  });

  test.each([
    ['a byte-order mark', Buffer.from(`\ufeff${FULL}`)],
    ['UTF-16LE', Buffer.from(`\ufeff${FULL}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${FULL}`, 'utf16le').swap16()],
    ['UTF-16LE without a mark', Buffer.from(FULL, 'utf16le')],
    ['UTF-16BE without a mark', Buffer.from(FULL, 'utf16le').swap16()],
    ['CRLF', FULL.replaceAll('\n', '\r\n')],
    ['CR', FULL.replaceAll('\n', '\r')],
    ['plane names in capitals', FULL.replace('lisp-gpe, gue', 'LISP-GPE, Gue')],
    ['JSON', JSON.stringify(parseTopology(FULL).revealDocument(), undefined, '\t')],
  ])('reads the same with %s', (_, source) => {
    expect(parseTopology(source).toJSON()).toEqual(parseTopology(FULL).toJSON());
  });

  test('may use anchors, merges, an empty section, and any text for a name', () => {
    const topology = parseTopology(`sites:
  007: &base { eids: [10.1.0.0/16], rlocs: [192.0.2.1], rco: true }
  "a.b *>": { <<: *base, eids: [10.2.0.0/16], rlocs: [192.0.2.2] }
  constructor: { <<: *base, eids: [10.3.0.0/16], rlocs: [192.0.2.3] }
links:
`);
    expect([...topology.sites.keys()]).toEqual(['007', 'a.b *>', 'constructor']);
    expect(topology.site('constructor').rco).toBe(true);
    expect(() => topology.site('toString')).toThrow('unknown site "toString"');
  });

  test('has a view that is itself a topology', () => {
    const view = withWest({ planes: ['GUE'], vlanInstances: { 5: 50 } }).toJSON();
    expect(view.sites.west).toMatchObject({ eids: ['10.1.0.0/16'], planes: ['gue'] });
    expect(new Topology(view).toJSON()).toEqual(view);
  });
});

describe('a mistake', () => {
  test.each([
    ['    rco: true', '    roc: true', 'line 9: sites.west.roc: unknown key "roc"; did you mean "rco"?'],
    [
      'tso: true',
      'zeropass: true',
      'line 10: sites.west.nic.zeropass: unknown key "zeropass"; did you mean "zeroPass"?',
    ],
    ['links:', 'link:', 'line 20: link: unknown key "link"; did you mean "links"?'],
    [
      'priority',
      'prority',
      'line 7: sites.west.rlocs[1].prority: unknown key "prority"; did you mean "priority"?',
    ],
    [
      'lisp-gpe, gue',
      'lisp-gpe, geu',
      'line 8: sites.west.planes[1]: unknown plane "geu"; did you mean "gue"?',
    ],
    [
      '10.2.0.0/16',
      '10.2.0.1/16',
      'line 12: sites["zürich"].eids[0]: "10.2.0.1/16" has bits set past its length',
    ],
    ['rco: true', 'rco: maybe', 'line 9: sites.west.rco: must be true or false'],
    [
      '[west, zürich]',
      '[wset, zürich]',
      'line 21: links[0].between: unknown site "wset"; did you mean "west"?',
    ],
    ['rco: true', 'rco:\u00a0true', 'line 9: replace its no-break spaces'],
    ['version: 1', 'version: 2', 'line 1: version: must be 1'],
    ['  branch:', '  west:', 'line 16: "west" appears twice'],
    ['    rco', '\trco', 'line 9: invalid YAML'],
    ['    key: some-secret\n', '', 'line 16: sites.branch.key: is required when the site is external'],
  ])('%j written as %j is placed and explained', (right, wrong, message) => {
    expect(() => parseTopology(FULL.replace(right, wrong), 'net.yaml')).toThrow(`net.yaml, ${message}`);
  });

  test.each([
    [{ rlocs: [] }, 'needs at least one address'],
    [{ rlocs: ['192.0.2.2'] }, '192.0.2.2 already belongs to site "west"'],
    [{ rlocs: ['02:00:00:00:00:01'] }, 'is a MAC address'],
    [{ eids: ['10.2.0.0/16'] }, '10.2.0.0/16 in instance 0 already belongs to site "west"'],
    [{ planes: ['gue', 'GUE'] }, 'gue is listed twice'],
    [{ planes: ['lisp-compact2'] }, 'lisp-compact2 needs compact2Prefix'],
    [{ compactPrefix: '64:ff9b::/96' }, 'the EID, protocol and port fill the rest'],
    [{ compact2Prefix: '2001:db8::/48' }, 'must be an IPv6 prefix of 64 bits'],
    [{ compactPrefix: '2001:db8::/32', compact2Prefix: '2001:db8:2::/64' }, 'overlaps 2001:db8::/32'],
    [{ compactPrefix: '2001:db8::/32', rlocs: ['2001:db8::1'] }, 'overlaps the RLOC 2001:db8::1'],
    [{ rco: true, udpChecksum: false }, 'must be true with rco'],
    [{ gue: { cookie: '00'.repeat(8), hmac: { key: 'k' } } }, 'one security field'],
    [{ gue: { transformKey: 'abcd' } }, 'must be 32 or 64 hex digits'],
    [{ zeroChecksumPeers: ['192.0.2.2'] }, 'is not IPv6'],
    [
      { geneveOptions: Array(2).fill({ class: 1, type: 1, data: '00'.repeat(124) }) },
      'must fit in 244 bytes',
    ],
    [{ vlanInstances: { 4095: 1 } }, 'a VLAN is a number from 1 to 4094'],
    [{ instance: 2 ** 24 }, 'must be at most 16777215'],
  ])('the setting %j is refused with the reason', (west, reason) => {
    expect(() => withWest(west)).toThrow(reason);
  });

  test('is not one prefix in two instances, or one inside another', () => {
    expect(withWest({ eids: EAST.eids, instance: 1 }).sites.size).toBe(2);
    expect(withWest({ eids: ['10.0.0.0/8'] }).sites.size).toBe(2);
  });

  test('includes a link to itself, and a second link', () => {
    expect(() => withWest({}, { links: [{ between: ['west', 'west'] }] })).toThrow('two different sites');
    const twice = [{ between: ['west', 'east'] }, { between: ['east', 'west'] }];
    expect(() => withWest({}, { links: twice })).toThrow('already have a link');
  });

  test.each(['__proto__', '..', ' ', 'a\nb', 'x'.repeat(65)])('includes the site name %j', (name) => {
    expect(() => parseTopology(`sites: { ${JSON.stringify(name)}: ${JSON.stringify(WEST)} }`)).toThrow(
      /name/,
    );
  });

  test('includes a legacy code page, which is not guessed', () => {
    expect(() => parseTopology(Buffer.from(FULL, 'latin1'))).toThrow('line 11: this is not UTF-8');
  });

  test('in the path names the path', async () => {
    await expect(loadTopology(tmpdir())).rejects.toMatchObject({ code: 'EISDIR', path: tmpdir() });
  });

  test('anywhere gives a TopologyError or a topology', () => {
    const noise = fc.string({ unit: fc.constantFrom(...'[]{}:,-*&!|>#"\'?<\n\t\0 a1'), maxLength: 4 });
    fc.assert(
      fc.property(fc.nat(FULL.length), fc.nat(8), noise, (at, cut, text) => {
        try {
          parseTopology(FULL.slice(0, at) + text + FULL.slice(at + cut));
        } catch (error) {
          expect(error).toBeInstanceOf(TopologyError);
        }
      }),
      mutationRuns(200),
    );
  });
});

test.each([
  ['size', `#${' '.repeat(2 ** 20)}`, '1048576 bytes at most'],
  [
    'nested aliases',
    `a0: &a0 []\n${repeat(30, (i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}]\n`)}`,
    'aliases expanded',
  ],
  ['wide aliases', `a: &a [${'1,'.repeat(1000)}]\nb: [${'*a,'.repeat(1000)}]`, 'aliases expanded'],
  ['aliases', `a: &a 1\nb: [${'*a,'.repeat(5001)}]`, '5000 YAML aliases'],
  ['an alias within itself', 'sites: &a { <<: *a }', 'no finished anchor'],
  ['nesting', '['.repeat(500_000), '32 levels'],
  ['block nesting', `${'- '.repeat(40)}x`, '32 levels'],
  ['tokens', `[${'1,'.repeat(200_000)}]`, '400000 YAML tokens'],
])('a file past the limit on %s is refused', (_, text, message) => {
  expect(() => parseTopology(text)).toThrow(message);
});

describe('keys', () => {
  const COOKIE = 'c00c1ec00c1ec00c';

  test('appear in no view or dump', () => {
    const topology = withWest({ key: 'hunter2', gue: { cookie: COOKIE } });
    const shown = [
      JSON.stringify(topology),
      JSON.stringify(topology.site('west')),
      inspect(topology, { depth: 9 }),
    ];
    expect(shown.join()).not.toMatch(/hunter2|c00c1e/);
    expect(topology.site('west').key.bytes()).toEqual(new TextEncoder().encode('hunter2'));
  });

  test.each(['"hunter2', '*hunter2', '|hunter2', '[hunter2]', '"a"hunter2', '31337', 'hunter2: x'])(
    'appear in no error about the key %s',
    (key) => {
      expect(() => parseTopology(FULL.replace('some-secret', key))).toThrow(/^(?!.*(hunter2|31337))/s);
    },
  );

  test('from the environment are read when used', () => {
    const topology = withWest({ gue: { cookie: { env: 'TEST_COOKIE' } } });
    expect(() => topology.requireKeys()).toThrow('TEST_COOKIE, which is not set');
    vi.stubEnv('TEST_COOKIE', 'hunter2');
    expect(() => topology.requireKeys()).toThrow(/TEST_COOKIE, which must be 16 or 32 or 64 hex digits$/);
    vi.stubEnv('TEST_COOKIE', COOKIE);
    expect(Buffer.from(engineSettings(topology.site('west')).gue.cookie).toString('hex')).toBe(COOKIE);
  });
});

describe("the engine's settings", () => {
  test("are the engine's own defaults unless the file says otherwise", () => {
    const settings = engineSettings(withWest({}).site('west'));
    expect({ ...settings, eids: [], rlocs: [], planes: DEFAULT_SETTINGS.planes }).toEqual(DEFAULT_SETTINGS);
  });

  test('hold bytes and numbers where the file has text', () => {
    const geneveOptions = [{ class: 0x102, type: 0x80, data: '0a0b0c0d' }];
    const site = withWest({ geneveOptions, vlanInstances: { 7: 70 }, gue: { hmac: { keyId: 3, key: 'k' } } });
    expect(engineSettings(site.site('west'))).toMatchObject({
      rlocs: [Uint8Array.of(192, 0, 2, 1)],
      geneveOptions: [{ class: 0x102, type: 0x80, data: Uint8Array.of(10, 11, 12, 13) }],
      vlanInstances: new Map([[7, 70]]),
      gue: { hmac: { keyId: 3, key: Uint8Array.of(0x6b) } },
    });
  });
});

test('no error repeats a part of a key that was written without its quotes, or without the space', () => {
  const piece = fc.constantFrom('ЖЖ', 'Ж', ...',,,{}[]:#&*!|>\'"%@`\\?-');
  const key = fc.array(piece, { minLength: 1, maxLength: 6 }).map((pieces) => pieces.join(''));
  const files = [
    (text) => `sites: { a: { eids: [10.1.0.0/16], key: ${text} } }`,
    (text) => `sites: { a: { eids: [10.1.0.0/16], key:${text} } }`,
    (text) => `sites: { a: { eids: [10.1.0.0/16], key: "${text}" } }`,
    (text) => `sites:\n  a:\n    eids: [10.1.0.0/16]\n    key: ${text}\n`,
    (text) => `mapServer: { sites: { a: { keys: { 1: ${text} } } } }`,
  ];
  fc.assert(
    fc.property(key, fc.constantFrom(...files), (text, file) => {
      expect(() => parseTopology(file(text))).toThrow(/^[^Ж]+$/);
    }),
    {
      numRuns: 600,
      examples: [
        ['Ж,Ж', files[0]],
        ['Ж', files[1]],
        ['\\Ж', files[2]],
        ['Ж,Ж,Ж', files[4]],
      ],
    },
  );
});
