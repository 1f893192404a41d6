import { concat, fromHex, toHex } from '@support/bytes.ts';
import { mutationRuns } from '@support/mutation.ts';
import { ethernet, ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { FormatError } from '@underpass/codecs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { packetsIn } from '../src/workbench/packets/dump.ts';
import { carriedBy } from '../src/workbench/packets/first-header.ts';

const read = (text) => packetsIn(text).map(toHex);
const [V4, V6] = [ipv4(tcp({})), ipv6(udp({}))];

test.each([
  ['words', '4500 00ab\n 63', '450000ab63'],
  ['colons', '45:00:00:AB', '450000ab'],
  ['leading zeros', '0000 0000 0800', '000000000800'],
  ['a prefix on each byte', '0x45 0x00 0x0a', '45000a'],
  ['a C array', 'static const u8 p[3] = {\n0x45, 0x0, /* E. {1} */\n 10, // last\n};', '45000a'],
  ['the inside of one', '0x45, 0x00,\r\n0xAB,', '4500ab'],
  ['a Python list', '[69, 0, 171]', '4500ab'],
  ['a C string', '"\\x45\\x00" \\\n"\\xab"', '4500ab'],
  ['Python bytes', "b'E\\x00/*\\n\\\\'", '45002f2a0a5c'],
  [
    'a dump whose text looks like hex',
    '0000  61 62 20 63 64                                    ab cd',
    '6162206364',
  ],
  ['a dump with its spaces run together', '0000 61 62 ab\n0002 63 64 cd', '61626364'],
  [
    'a frame and what tshark made of it',
    'Frame (2 bytes):\n0000  45 00   E.\nReassembled TCP (1 byte):\n0000  ff   .',
    '4500',
  ],
])('%s gives its bytes', (_, text, hex) => expect(read(text)).toEqual([hex]));

test('plain hex is several packets only where their own lengths say so', () => {
  const [a, b] = [toHex(V4), toHex(ethernet(V6))];
  const wrapped = (hex) => hex.replace(/.{32}/g, '$&\n').trim();
  expect(read(`${a}\n${b}\n`)).toEqual([a, b]);
  expect(read(`${wrapped(a)}\n\n${wrapped(b)}`)).toEqual([a, b]);
  expect(read(`${a.slice(0, 40)}\n\n${a.slice(40)}`)).toEqual([a]);
  expect(read('a[] = {0x45, 1};\nb[] = {0x60};')).toEqual(['4501', '60']);
});

test.each([
  ['0000  45 00\n0010  01', 'line 2 starts at 0x10, but the rows before it end at 0x2'],
  ['00000000  00 00\n*\nffffffff', 'line 3: a packet takes'],
  ['{ 0x45, 0x100 }', '"0x100" in the array is not a byte'],
])('%j is refused with the place', (text, message) => expect(() => read(text)).toThrow(message));

test('any text gives packets or a FormatError', () => {
  const pieces = [
    '0000',
    '0010',
    '0000000',
    ' ',
    '  ',
    '\n',
    ':',
    '45',
    'a',
    '0x',
    ',',
    '{',
    '}',
    '[',
    '*',
    '\\x',
    '"',
  ];
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...pieces), maxLength: 30 }), (text) => {
      try {
        packetsIn(text);
      } catch (error) {
        expect(error).toBeInstanceOf(FormatError);
      }
    }),
    mutationRuns(2000),
  );
});

test.each([
  ['IP', V4, undefined],
  ['a padded frame', concat(ethernet(V4), new Uint8Array(6)), 'Ethernet'],
  ['a tagged frame', ethernet(V4, { tags: [7] }), 'Ethernet'],
  [
    'a frame to a MAC address that starts with 4',
    concat(fromHex('44'), ethernet(V4).subarray(1)),
    'Ethernet',
  ],
  ['tcpdump -i any', concat(fromHex('0800 0000 00000002 0001 00 06 0200000000010000'), V4), 'Linux cooked'],
  ['an older one', concat(fromHex('0000 0001 0006 0200000000010000 0800'), V4), 'Linux cooked'],
  ['BSD loopback', concat(fromHex('02000000'), V4), 'loopback'],
])('the IP packet is found in %s', (_, bytes, stripped) => {
  const carried = carriedBy(Buffer.from(bytes));
  expect([carried.kind, toHex(carried.bytes), carried.stripped]).toEqual(['ipv4', toHex(V4), stripped]);
});

test.each([
  ['ARP', 0x0806],
  ['802.3', 28],
])('a frame of %s stays a frame', (_, etherType) => {
  expect(carriedBy(Buffer.from(ethernet(new Uint8Array(28), { etherType }))).kind).toBe('ethernet');
});
