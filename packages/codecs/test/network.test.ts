import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { ethernet as frame, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatAddress, formatPrefix, IpLayout, parseAddress, parsePrefix } from '../src/index.ts';
import { compact, crc32, ethernet, prefixContains, sctp } from '../src/wire.ts';

function parse(bytes) {
  const layout = new IpLayout();
  return { result: layout.parse(viewOf(bytes), 0, bytes.length), ...layout };
}

describe('addresses', () => {
  test.each([
    ['192.0.2.1', 'c0000201', '192.0.2.1'],
    ['2001:DB8:0:0:1:0:0:1', '20010db8000000000001000000000001', '2001:db8::1:0:0:1'],
    ['02-00-5E-00-53-01', '02005e005301', '02:00:5e:00:53:01'],
  ])('%s', (text, hex, canonical) => {
    expect([toHex(parseAddress(text)), formatAddress(fromHex(hex))]).toEqual([hex, canonical]);
  });

  test.each(['', '1.2.3', '010.0.0.1', '256.0.0.1', 'fe80::1%eth0', 'west'])('"%s" is refused', (text) => {
    expect(() => parseAddress(text)).toThrow(/is not an IPv4, IPv6 or MAC address/);
  });

  test('a prefix names what is wrong with it', () => {
    expect(formatPrefix(parsePrefix('10.1.0.1'))).toBe('10.1.0.1/32');
    expect(() => parsePrefix('10.1.0.1/15')).toThrow('did you mean 10.0.0.0/15?');
    expect(() => parsePrefix('10.0.0.0/33')).toThrow('from 0 to 32');
  });

  test.each([
    ['10.2.0.0/15', '10.3.255.0/24', true],
    ['10.2.0.0/15', '10.4.0.0/24', false],
    ['10.2.0.0/16', '10.2.0.0/15', false],
    ['::/0', '10.0.0.0/8', false],
  ])('%s contains %s: %s', (outer, inner, expected) =>
    expect(prefixContains(parsePrefix(outer), parsePrefix(inner))).toBe(expected),
  );
});

describe('an IP layout', () => {
  const CHAIN = { type: 0, bytes: fromHex('3300010400000000 2c010000 0000000100000001 1100000100000001') };
  const SAMPLES = [ipv4(tcp(), { options: fromHex('8307040a0b0c0d00') }), ipv6(udp(), { extension: CHAIN })];

  test('takes its length from the header, and not from link padding', () => {
    expect(parse(concat(ipv4(tcp()), pattern(6)))).toMatchObject({
      result: 'ok',
      end: 40,
      transport: 20,
      protocol: 6,
    });
    expect(parse(concat(ipv6(raw(59, pattern(0))), pattern(6)))).toMatchObject({ result: 'ok', end: 40 });
  });

  test('runs to the end when the length field overflowed', () =>
    expect(parse(ipv4(tcp({ payload: pattern(80_000) }))).end).toBe(80_040));

  test('finds the end of a source route while one is left', () => {
    expect(parse(SAMPLES[0])).toMatchObject({ transport: 28, destination: 16, finalDestination: 23 });
    expect(parse(ipv4(tcp(), { options: fromHex('8307080a0b0c0d00') })).finalDestination).toBe(16);
  });

  test('walks hop-by-hop, authentication and fragment headers', () => {
    expect(parse(SAMPLES[1])).toMatchObject({ result: 'ok', protocol: 17, transport: 68, fragment: 'first' });
  });

  test('tells a cut packet from an impossible one', () => {
    for (const sample of SAMPLES) {
      for (let length = 0; length < sample.length; length++)
        expect(parse(sample.slice(0, length)).result).toBe('truncated');
    }
    for (const start of ['44000028', '45000010', '55000028'])
      expect(parse(concat(fromHex(start), pattern(36))).result).toBe('malformed');
  });

  test('stays within the bytes, whatever they are', () => {
    fc.assert(
      fc.property(mutationsOf(SAMPLES), (bytes) => {
        const { result, transport, end, finalDestination, addressLength } = parse(bytes);
        return (
          result !== 'ok' ||
          (finalDestination + addressLength <= transport && transport <= end && end <= bytes.length)
        );
      }),
      mutationRuns(3000),
    );
  });
});

test('an Ethernet header takes in its tags', () => {
  const bytes = frame(ipv4(udp()), { tags: [0xa064, 7] });
  const view = viewOf(bytes);
  expect([ethernet.headerLength(view, 0, bytes.length), ethernet.headerLength(view, 0, 21)]).toEqual([22, 0]);
  expect([ethernet.priority(view, 0), ethernet.vlan(view, 0), ethernet.etherType(view, 0, 22)]).toEqual([
    5, 100, 0x0800,
  ]);
});

test('the CRCs give their published check values', () => {
  expect(crc32(Buffer.from('123456789'), 0, 9)).toBe(0xcbf43926);
  // RFC 3720, section B.4: 32 bytes of zeros.
  expect(sctp.checksum(new Uint8Array(32), 0, 32)).toBe(0x8a9136aa);
});

test("the compact codec writes the draft's fragment markers", () => {
  const flow = Object.assign(new compact.Flow(), {
    source: 0x0a010001,
    destination: 0x0a020001,
    protocol: 17,
    fragment: true,
  });
  const [one, two] = [new Uint8Array(32), new Uint8Array(32)];
  compact.writeForm1(viewOf(one), 0, 64, flow);
  compact.writeForm2(viewOf(two), 0, flow);
  expect([one, two]).toEqual([
    fromHex('0000000000000000 00 0a010001 11 ffff  0000000000000000 00 0a020001 ffffff'),
    fromHex('0000000000000000 0a010001 00000000  0000000000000000 0a020001 ff 11 0000'),
  ]);
});
