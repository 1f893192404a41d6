import { concat, fromHex, pattern, viewOf } from '@support/bytes.ts';
import { slowSum } from '@support/packets.ts';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  add,
  finish,
  finishUdp,
  join,
  Meter,
  plainSum,
  pseudoHeaderSum,
  SumMemory,
  sum,
  update,
  VALID,
  validSegmentSum,
  withoutHead,
} from '../src/index.ts';

const someBytes = fc.uint8Array({ maxLength: 300, size: 'max' });
/** 0x0000 and 0xffff are the same number. */
const canonical = (value) => value % 0xffff;

describe('the sum', () => {
  test("gives RFC 1071's example", () => expect(sum(fromHex('0001 f203 f4f5 f6f7'))).toBe(0xddf2));

  test('folds a carry that folding makes', () => expect(finish(sum(fromHex('ffff ffff 0001')))).toBe(0xfffe));

  test('agrees with a word-at-a-time sum at every length and alignment', () => {
    const memory = new SumMemory(4096);
    memory.bytes.set(pattern(4096));
    const wrong = [];
    for (let start = 0; start < 64; start++) {
      for (let end = start; end <= start + 1600; end++) {
        const expected = slowSum(memory.bytes.subarray(start, end));
        const found = [memory.sum(start, end, new Meter()), plainSum(memory.view, start, end)];
        if (found.some((value) => value !== expected)) wrong.push({ start, end });
      }
    }
    expect(wrong).toEqual([]);
  });

  test.each([0x00, 0xfe, 0xff])('does not overflow on 3 MB of the byte %i', (byte) => {
    const memory = new SumMemory(3_000_002);
    const span = memory.bytes.fill(byte).subarray(1, 3_000_002);
    const expected = slowSum(span);
    expect(memory.sum(1, 3_000_002, new Meter())).toBe(expected);
    expect(plainSum(memory.view, 1, 3_000_002)).toBe(expected);
    expect(sum(span)).toBe(expected);
  });

  test('is exact on 3 MB in which every average of the SIMD sum rounds up', () => {
    const memory = new SumMemory(3_000_000);
    const span = memory.bytes.subarray(0, 3_000_000);
    const lowByteByVector = [0, 1, 1, 2, 1, 2, 2, 3];
    span.set(span.map((_, at) => (at % 2 === 0 ? lowByteByVector[(at >> 4) % 8] : 0xff)));
    expect(memory.sum(0, span.length, new Meter())).toBe(slowSum(span));
  });

  test('advances the meter by the bytes that it reads', () => {
    const [memory, meter] = [new SumMemory(2000), new Meter()];
    memory.sum(3, 10, meter);
    memory.sum(100, 1600, meter);
    expect(meter.bytes).toBe(1507);
  });

  test('refuses a memory of no size', () => expect(() => new SumMemory(0)).toThrow(/between 1 and/));
});

describe('finishing', () => {
  test('gives UDP 0xffff where TCP gets 0', () => {
    expect([finish(0xffff), finishUdp(0xffff), finishUdp(0x1234)]).toEqual([0, 0xffff, 0xedcb]);
  });

  test('a pseudo-header sums as Linux leaves it for offload', () => {
    expect(pseudoHeaderSum(sum(fromHex('c6336401 c6336402')), 17, 0x29)).toBe(0x54a5);
  });

  test('a pseudo-header takes a length of 32 bits', () => expect(pseudoHeaderSum(1, 6, 0x2_0003)).toBe(12));
});

describe('an incremental update', () => {
  test("gives RFC 1624's example", () => expect(update(0xdd2f, 0x5555, 0x3285)).toBe(0x0000));

  test('takes 0xfeff to 0x0000 when the TTL falls', () => expect(update(0xfeff, 0x4011, 0x3f11)).toBe(0));

  test('equals summing again', () => {
    fc.assert(
      fc.property(fc.uint8Array({ minLength: 4 }), fc.nat(0xffff), (bytes, word) => {
        bytes[0] |= 0x40;
        const [checksum, before] = [finish(slowSum(bytes)), viewOf(bytes).getUint16(2)];
        viewOf(bytes).setUint16(2, word);
        expect(update(checksum, before, word)).toBe(finish(slowSum(bytes)));
      }),
    );
  });
});

describe('deduction', () => {
  test('joins two sums at any offset', () => {
    fc.assert(
      fc.property(someBytes, someBytes, (head, rest) => {
        expect(join(slowSum(head), head.length, slowSum(rest))).toBe(slowSum(concat(head, rest)));
      }),
    );
  });

  test('removes a head of any length', () => {
    fc.assert(
      fc.property(someBytes, someBytes, (head, rest) => {
        const deduced = withoutHead(slowSum(concat(head, rest)), slowSum(head), head.length);
        expect(canonical(deduced)).toBe(canonical(slowSum(rest)));
      }),
    );
  });

  test('knows the sum of a valid segment from its pseudo-header alone', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 0xffff }), someBytes, (pseudoHeader, payload) => {
        const segment = concat(new Uint8Array(2), payload);
        viewOf(segment).setUint16(0, finish(add(pseudoHeader, slowSum(payload))));
        expect(add(pseudoHeader, slowSum(segment))).toBe(VALID);
        expect(canonical(validSegmentSum(pseudoHeader))).toBe(canonical(slowSum(segment)));
      }),
    );
  });
});

test.each([
  [0, 2, 7],
  [3, 1, 8],
  [4, 5, 5],
])('a copy to %i of the bytes from %i to %i is what copyWithin makes', (to, start, end) => {
  const [memory, bytes] = [new SumMemory(16), Uint8Array.from({ length: 16 }, (_, index) => index + 1)];
  memory.bytes.set(bytes);
  memory.copy(to, start, end);
  expect(memory.bytes.subarray(0, 16)).toEqual(bytes.copyWithin(to, start, end));
});
