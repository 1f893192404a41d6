import { concat, fromHex, pattern } from '@support/bytes.ts';
import { arena, kindOf } from '@support/engine.ts';
import { ipv4, ipv6, slowSum, TCP, tcp, UDP, udp } from '@support/packets.ts';
import { Meter } from '@underpass/checksum';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { insertChecksum, sumOnInput } from '../src/index.ts';

const PARSE_FOR_IT = 0x7fff;

function insert(bytes, offset) {
  arena.reset();
  const packet = arena.load(bytes, kindOf(bytes), 0);
  const meter = new Meter();
  sumOnInput(packet, new Meter());
  const isInserted = insertChecksum(packet, offset, meter);
  return { isInserted, bytes: packet.bytes().slice(), sum: packet.sum, summed: meter.bytes };
}

const FINAL = '20010db8000900000000000000000009';
const options = (next, units) => concat(Uint8Array.of(next, units, 1, units * 8 + 4), pattern(units * 8 + 4));
const NETWORKS = {
  IPv4: (transport) => ipv4(transport, { tos: 0xb8 }),
  'IPv4 with options': (transport) => ipv4(transport, { options: fromHex('94040000') }),
  IPv6: (transport) => ipv6(transport, { trafficClass: 0xb9 }),
  'IPv6 with extension headers': (transport) =>
    ipv6(transport, {
      extension: { type: 0, bytes: concat(options(60, 0), options(transport.protocol, 3)) },
    }),
  'IPv6 with a routing header': (transport) =>
    ipv6(transport, {
      finalDestination: FINAL,
      extension: {
        type: 43,
        bytes: concat(Uint8Array.of(transport.protocol), fromHex(`02 0201 00000000 ${FINAL}`)),
      },
    }),
};

test.each(Object.entries(NETWORKS))(
  '%s gets the checksum of a plain sum, at an offset or by parsing',
  (_, network) => {
    const property = fc.property(
      fc.constantFrom(tcp, udp),
      fc.uint8Array({ maxLength: 200 }),
      fc.boolean(),
      (transport, payload, parse) => {
        const unfinished = transport({ payload, checksum: transport === udp ? 0xffff : 0 });
        const sent = network(unfinished);
        const offset = sent.length - unfinished.bytes.length + unfinished.field;
        const { bytes, sum } = insert(sent, parse ? PARSE_FOR_IT : offset);
        expect(bytes).toEqual(network(transport({ payload })));
        expect(sum).toBe(slowSum(bytes));
      },
    );
    fc.assert(property);
  },
);

test.each([
  [ipv6, udp, '98ab', 0xffff],
  [ipv4, udp, 'e01d', 0xffff],
  [ipv4, tcp, '7014', 0x0000],
])('a result of zero takes the form that the sender left (%#)', (network, transport, hex, zero) => {
  const sent = network(transport({ payload: fromHex(hex), checksum: zero }));
  expect(sent).toEqual(network(transport({ payload: fromHex(hex) })));
  expect(insert(sent, PARSE_FOR_IT).bytes).toEqual(sent);
});

test('link padding is left out of the checksum', () => {
  const padded = (checksum) => concat(ipv4(tcp({ payload: fromHex('01'), checksum })), fromHex('aaaaaaaaaa'));
  expect(insert(padded(0), 36).bytes).toEqual(padded('good'));
});

test('the work depends on the extension headers, and not on the payload', () => {
  const summed = (size, extension) =>
    insert(ipv6(tcp({ payload: pattern(size) }), { extension }), PARSE_FOR_IT).summed;
  expect([summed(4), summed(65_000)]).toEqual([8, 8]);
  expect(summed(4, { type: 60, bytes: options(TCP, 7) })).toBe(8 + 64);
});

test.each([
  ['a first fragment', ipv4(udp(), { fragment: 0x2000 }), 26],
  [
    'an IPv6 fragment',
    ipv6(udp(), { extension: { type: 44, bytes: Uint8Array.of(UDP, 0, 0, 1, 0, 0, 0, 1) } }),
    54,
  ],
  ['an offset in the IP header', ipv4(udp()), 10],
  ['an offset past the end', ipv4(udp()), 27],
  ['a packet cut short', ipv4(tcp()).slice(0, 38), 36],
])('%s is refused and left as it is', (_, sent, offset) => {
  expect(insert(sent, offset)).toMatchObject({ isInserted: false, bytes: sent });
});
