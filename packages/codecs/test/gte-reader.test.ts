import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FormatError, GteReader } from '../src/index.ts';

function read(chunks, maxLength = undefined) {
  const messages = [];
  const reader = new GteReader(
    { message: (bytes, start, end) => messages.push(toHex(bytes.subarray(start, end))) },
    maxLength,
  );
  for (const chunk of chunks) reader.read(chunk);
  return { messages, reader };
}

const control = (type, body) => {
  const bytes = fromHex(`20${type}0000 ${body}`);
  return concat(Uint8Array.of(0, 0, 0, bytes.length), bytes);
};
const EXAMPLE = fromHex(
  '00000008 20100000 00000002  0010 20110000 02110280 00000006 c5490000  0003 aabbcc 0000 0004 20100000',
);

test('after a template, every message is data, even one that looks like control', () => {
  const { messages, reader } = read([EXAMPLE]);
  expect([messages, reader.lengthSize, toHex(reader.template)]).toEqual([
    ['aabbcc', '', '20100000'],
    2,
    '0211028000000006c5490000',
  ]);
});

test('reads the same byte by byte', () => {
  expect(read(Array.from(EXAMPLE, (byte) => Uint8Array.of(byte))).messages).toEqual([
    'aabbcc',
    '',
    '20100000',
  ]);
});

test("finds a control message's body after its header's surplus, and ignores the reserved bits", () => {
  expect(read([fromHex('0000000c 21100000 11111111 ffffff03')]).reader.lengthSize).toBe(3);
});

test('tells how much of a message is unfinished', () => {
  expect(
    [2, 4, 7].map((length) => read([fromHex('00000004 45000000').subarray(0, length)]).reader.unfinished),
  ).toEqual([2, 4, 7]);
});

test('refuses a length over the limit as soon as it is known', () => {
  expect(read([concat(fromHex('00000064'), pattern(100))], 100).messages).toHaveLength(1);
  expect(() => read([fromHex('00000065')], 100)).toThrow(
    'a GTE message of 101 bytes is over the limit of 100',
  );
  expect(() => read([fromHex('ffffffff')])).toThrow(/4294967295 bytes is over the limit/);
});

test.each([
  ['a length size that is cut short', control('10', '000002'), /ends before its size/],
  ['a length size of 0', control('10', '00000000'), /1 to 4, not 0/],
  ['a length size of 5', control('10', '00000005'), /1 to 4, not 5/],
  ['an unknown control type', control('12', ''), /type 18 is unknown/],
  ['an empty template', control('11', ''), /malformed/],
  ['a template whose fields overrun it', control('11', '00110200'), /malformed/],
  ['a template with bytes after it', control('11', '00110000 00000000'), /bytes after/],
  ['a template with an unknown flag', control('11', '00110002'), /unknown GUE flag/],
  ['a template of variant 1', control('11', '45000000'), /variant 0, not 1/],
  ['a template for control messages', control('11', '20100000'), /for data messages/],
  ['a template with a checksum', control('11', '01110100 00000000'), /the checksum option/],
  ['a template with an alternate checksum', control('11', '02110040 0000000000000000'), /alternate checksum/],
  ['a template with fragmentation', control('11', '02110800 0000000000000000'), /fragmentation/],
  [
    'a template whose HMAC covers the payload',
    control('11', `0a114000 00000001 00000008 ${'00'.repeat(32)}`),
    /cover the payload/,
  ],
])('closes on %s', (_name, stream, cause) => expect(() => read([stream])).toThrow(cause));

test('a template may hold private data', () =>
  expect(read([control('11', '01110000 12345678')]).reader.template).toHaveLength(8));

test('a damaged stream gives the same messages or error however it is cut', () => {
  const outcome = (chunks) => {
    try {
      return read(chunks).messages;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      return error.message;
    }
  };
  fc.assert(
    fc.property(mutationsOf([EXAMPLE]), fc.nat(EXAMPLE.length), (stream, cut) => {
      expect(outcome([stream.subarray(0, cut), stream.subarray(cut)])).toEqual(outcome([stream]));
    }),
    mutationRuns(2000),
  );
});
