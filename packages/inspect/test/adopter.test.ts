import { concat, fromHex, toHex } from '@support/bytes.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import { Arena } from '@underpass/dataplane';
import { expect, test } from 'vitest';
import { Adopter } from '../src/index.ts';

const arena = new Arena();
const adopter = new Adopter();

function adopted(bytes, kind = 'ipv4') {
  const packet = arena.load(bytes, kind, 0);
  expect(adopter.adopt(packet)).toBe(true);
  return { hex: toHex(packet.bytes()), state: packet.checksum };
}

function inVxlan(outer, inner, header = '0800000000006400') {
  const payload = concat(fromHex(header), ethernet(ipv4(tcp({ checksum: inner }))));
  return ipv4(udp({ destinationPort: 4789, checksum: outer, payload }));
}

const echo = (checksum) => ipv6({ protocol: 58, field: 2, checksum, bytes: fromHex('8000000000010001') });
const inNsh = (checksum) => concat(fromHex('0fc20201000001ff'), ipv4(tcp({ checksum })));
const inIp = (checksum) => ipv4(raw(4, ipv4(udp({ checksum }))));

test.each([
  ['ICMPv6', echo, 'ipv6'],
  ['NSH', inNsh, 'nsh'],
  ['NSH in a frame', (checksum) => ethernet(inNsh(checksum), { etherType: 0x894f }), 'ethernet'],
  ['IP in IP', inIp, 'ipv4'],
  ['a tunnel with a seed outside too', (checksum) => inVxlan(checksum, checksum), 'ipv4'],
  ['a tunnel with no outer checksum', (checksum) => inVxlan(0, checksum), 'ipv4'],
])('a seed in %s is finished', (_, make, kind) => {
  expect(adopted(make('seed'), kind)).toEqual({ hex: toHex(make('good')), state: 'final' });
});

test.each([
  ['the one seed that the engine offloads', inVxlan('seed', 'good'), 'partial'],
  ['a seed that the tunnel leaves to its receiver', inVxlan('good', 'seed', '0820000000006411'), 'final'],
  ['a bad checksum', inVxlan('good', 0x1234), 'final'],
])('%s is kept', (_, bytes, state) => {
  expect(adopted(bytes)).toEqual({ hex: toHex(bytes), state });
});
