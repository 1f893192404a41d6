import { concat, fromHex, toHex } from '@support/bytes.ts';
import * as hand from '@support/lisp-control.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { slowSum } from '@support/packets.ts';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FormatError, parseAddress, parsePrefix } from '../src/index.ts';
import {
  decodeControl,
  decodeRecord,
  encodeControl,
  encodeEncapsulatedRequest,
  encodeRecord,
  encodeSigned,
  verifySigned,
} from '../src/lisp-control/index.ts';

const recorded = hand.controlMessages();
const TRAILER = fromHex('000102030405060708090a0b0c0d0e0f 0000000000000007');
const verify = (bytes, key) => verifySigned(bytes, decodeControl(bytes), key);
const eid = (text, instance = 0) => ({ instance, ...parsePrefix(text) });

describe("Open Overlay Router's messages", () => {
  test('are encoded again byte for byte, signatures included', () => {
    expect(recorded).toHaveLength(98);
    for (const whole of recorded) {
      const bytes = decodeControl(whole).payload ?? whole;
      const message = decodeControl(bytes);
      const again = message.authentication
        ? encodeSigned(message, verify(bytes, hand.OOR_KEY))
        : encodeControl(message);
      expect(toHex(again)).toBe(toHex(bytes));
    }
  });

  test('get the same ECM from us, but for the IP identification and TTL', () => {
    const ecms = recorded.filter((bytes) => bytes[0] === 0x80);
    expect(ecms).toHaveLength(26);
    for (const bytes of ecms) {
      const ours = encodeEncapsulatedRequest(decodeControl(decodeControl(bytes).payload));
      const isIpv4 = bytes[4] === 0x45;
      expect(toHex(ours.subarray(isIpv4 ? 16 : 12))).toBe(toHex(bytes.subarray(isIpv4 ? 16 : 12)));
      if (isIpv4) expect(slowSum(ours.subarray(4, 24))).toBe(0xffff);
    }
  });

  test('are refused when cut short anywhere', () => {
    for (const bytes of [0, 8, 10, 13, 49, 57].map((index) => recorded[index])) {
      for (let length = 0; length < bytes.length; length++) {
        expect(() => decodeControl(bytes.subarray(0, length))).toThrow(FormatError);
      }
    }
  });
});

describe('authentication', () => {
  const records = [hand.record('10.1.0.0', 16)];

  test('fails for another key, and for a change to any byte', () => {
    const bytes = hand.mapRegister(records, 'key', { nonce: 1n, trailer: TRAILER });
    const message = decodeControl(bytes);
    expect(verify(bytes, 'key')).toMatchObject({ algorithmId: 2, length: 32 });
    expect(verify(bytes, 'kez')).toBeUndefined();
    for (const index of bytes.keys()) {
      const changed = bytes.with(index, bytes[index] ^ 1);
      const inDigest = index >= 16 && index < 48;
      expect(verifySigned(changed, inDigest ? decodeControl(changed) : message, 'key')).toBeUndefined();
    }
  });

  test.each([
    [0, 0],
    [0, 32],
    [1, 0],
    [1, 16],
    [2, 1],
    [3, 16],
  ])('refuses algorithm %i with %i bytes', (algorithm, length) => {
    expect(verify(hand.mapRegister(records, 'key', { algorithm, length }), 'key')).toBeUndefined();
  });

  test.each([true, false])('answers in kind when the trailer is signed: %s', (signTrailer) => {
    const bytes = hand.mapRegister(records, 'key', { trailer: TRAILER, signTrailer });
    expect(toHex(encodeSigned(decodeControl(bytes), verify(bytes, 'key')))).toBe(toHex(bytes));
  });
});

describe('addresses', () => {
  test.each(['ff09', 'fff9'])('the unused locator flags %s are ignored', (flags) => {
    const { locators } = decodeRecord(
      fromHex(`0000000a 01 10 0000 0000 0001 0a010000  01 64 ff 00 ${flags} 0001 c0000201`),
    );
    expect(locators).toMatchObject([
      { address: parseAddress('192.0.2.1'), reachable: true, prefixLength: undefined, underpass: undefined },
    ]);
  });

  test.each([
    ['an address and a name', '000a 0001 c0000201 0011 6100'],
    [
      'a name, an unknown LCAF and two addresses',
      '001a 0011 6100  4003 0000 0500 0002 beef  0001 c0000201 0001 c0000202',
    ],
  ])('an AFI list of %s stands for its first IP address', (_members, list) => {
    const { locators } = decodeRecord(
      fromHex(`0000000a 02 10 0000 0000 0001 0a010000
        01 64 ff 00 0001  4003 0000 0100 ${list}
        01 64 ff 00 0001  0001 c0000209`),
    );
    expect(locators.map(({ address }) => toHex(address))).toEqual(['c0000201', 'c0000209']);
  });

  test('a locator with planes and a compact prefix have the documented layout', () => {
    const bytes = fromHex(`0000000a 02 10 0000 0005 0001 0a010000
      01 64 ff 00 0001  4003 0000 10 00 000a 000000c1 0001 c0000201
      01 64 ff 00 4009  4003 0000 10 00 0016 00000100 0002 20010db800c10002 0000000000000000`);
    const common = { priority: 1, weight: 100, reachable: true };
    const record = {
      eid: eid('10.1.0.0/16'),
      ttlMinutes: 10,
      version: 5,
      locators: [
        { ...common, address: parseAddress('192.0.2.1'), planes: 0xc1 },
        { ...common, address: parseAddress('2001:db8:c1:2::'), prefixLength: 64, planes: 0x100 },
      ],
    };
    expect(toHex(encodeRecord(record))).toBe(toHex(bytes));
    expect(decodeRecord(bytes)).toMatchObject(record);
  });

  test.each([
    ['an unknown LCAF', hand.lcaf(200, fromHex('010203'))],
    ['an unknown LCAF under type 16', hand.withPlanes(1, hand.lcaf(10, fromHex('00000001c0000209')))],
    ['an unknown AFI in an LCAF', hand.withPlanes(1, fromHex('7777 0102'))],
    ['a name', fromHex('0011 78747200')],
  ])('%s is a locator without an address, and the next one is read', (_, field) => {
    const bytes = hand.record('10.1.0.0', 16, [hand.locator(field), '192.0.2.2']);
    const record = decodeRecord(bytes);
    expect(record.locators.map(({ address }) => address)).toEqual([undefined, parseAddress('192.0.2.2')]);
    expect(toHex(encodeRecord(record))).toBe(toHex(bytes));
  });

  test('a record with an unknown kind of EID is left out', () => {
    const bytes = hand.mapRegister(
      [hand.record(hand.lcaf(9, fromHex('ffff')), 200), hand.record('10.1.0.0', 16)],
      'key',
    );
    expect(decodeControl(bytes).records.map((record) => record.eid)).toEqual([eid('10.1.0.0/16')]);
  });

  test.each(['0006 020000000001', '4005 020000000001', '4003 0000 0220 000c 00000000 0006 020000000001'])(
    'the MAC EID %s keeps its spelling',
    (hex) => {
      const bytes = hand.record(fromHex(hex), 48);
      expect(decodeRecord(bytes).eid).toMatchObject(eid('02:00:00:00:00:01'));
      expect(toHex(encodeRecord(decodeRecord(bytes)))).toBe(toHex(bytes));
    },
  );

  test('LCAFs nest four deep and no more', () => {
    const nested = (depth) => (depth === 0 ? '10.1.0.0' : hand.inInstance(7, nested(depth - 1)));
    expect(decodeRecord(hand.record(nested(4), 16)).eid).toEqual(eid('10.1.0.0/16', 7));
    expect(() => decodeRecord(hand.record(nested(5), 16))).toThrow('nested more than 4 deep');
  });

  test.each([
    [hand.record(fromHex('7777 0a010000'), 16), 'unknown AFI 30583 at byte 10'],
    [hand.record('10.1.0.0', 33), 'from 0 to 32, not 33'],
    [
      hand.record(hand.lcaf(2, fromHex('00000001 0001 0a01')), 16),
      'an IPv4 address at byte 24 needs 4 bytes',
    ],
  ])('a bad address names its fault (%#)', (bytes, message) => {
    expect(() => decodeRecord(bytes)).toThrow(message);
  });
});

test('a subscription sets the I and N flags, and its end has an ITR-RLOC of AFI 0', () => {
  const request = {
    type: 'map-request',
    nonce: 9n,
    itrRlocs: [],
    records: [{ eid: eid('10.2.0.1'), subscribe: true }],
    identity: { xtrId: TRAILER.slice(0, 16), siteId: 7n },
  };
  const bytes = concat(fromHex('10100001 0000000000000009 0000 0000 80 20 0001 0a020001'), TRAILER);
  expect(toHex(encodeControl(request))).toBe(toHex(bytes));
  expect(decodeControl(bytes)).toMatchObject(request);
});

test.each([
  [{ ttlMinutes: -1 }, 'the record TTL'],
  [{ version: 4096 }, 'the map-version'],
  [{ eid: eid('10.0.0.0/8', 2 ** 32) }, 'the instance ID'],
  [{ locators: [{ priority: 256, weight: 1 }] }, 'the priority'],
  [{ locators: [{ priority: 1, weight: 1, opaque: new Uint8Array(70_000) }] }, 'cannot exceed 65507 bytes'],
])('a value that does not fit is refused, not cut (%#)', (change, message) => {
  expect(() => encodeRecord({ eid: eid('10.0.0.0/8'), ttlMinutes: 1, locators: [], ...change })).toThrow(
    message,
  );
});

test('a damaged message is refused with a FormatError, or decodes to something that encodes stably', {
  timeout: 900_000,
}, () => {
  const exotic = [
    hand.locator(hand.withPlanes(0xfff, '192.0.2.1'), { flags: 0x1809 }),
    hand.locator(hand.lcaf(99, TRAILER)),
  ];
  const samples = [
    ...[0, 1, 8, 10, 13, 19, 24, 36, 50, 62].map((index) => recorded[index]),
    hand.mapRegister([hand.record(hand.inInstance(1, '020000000001'), 48, exotic)], 'key', {
      nonce: 1n,
      trailer: TRAILER,
    }),
    hand.ecm(
      hand.mapRequest([['10.0.0.1', 32]], { nonce: 1n, trailer: TRAILER, sourceEid: fromHex('0011 6100') }),
    ),
  ];
  const encode = (message) =>
    message.authentication ? encodeSigned(message, { secret: 'key' }) : encodeControl(message);
  const outcomes = new Set();
  function check(bytes) {
    let message: ReturnType<typeof decodeControl>;
    try {
      message = decodeControl(bytes, (_, offset, length) => {
        if (length < 0 || offset + length > bytes.length) throw new RangeError('read outside the message');
      });
    } catch (error) {
      outcomes.add('refused');
      return error instanceof FormatError;
    }
    outcomes.add('decoded');
    const once = encode(message);
    return toHex(encode(decodeControl(once))) === toHex(once) && (!message.payload || check(message.payload));
  }
  fc.assert(fc.property(mutationsOf(samples), check), mutationRuns(5000));
  expect(outcomes.size).toBe(2);
});
