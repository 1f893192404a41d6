// The headers that a capturing system puts in place of a real link's (tcpdump.org/linktypes.html).
//
//   loopback   address family:32, in either byte order
//   cooked     direction:16 | device type:16 | address length:16 | address:64 | EtherType:16
//   cooked2    EtherType:16 | 0:16 | interface:32 | device type:16 | direction:8 | address length:8 | address:64

import { Fields, nameIn } from './fields.ts';
import type { Layer } from './layer.ts';
import { etherTypeName } from './link.ts';

const Cooked = { direction: 0, deviceType: 2, addressLength: 4, address: 6, type: 14, length: 16 } as const;
const Cooked2 = {
  type: 0,
  interface: 4,
  deviceType: 8,
  direction: 10,
  addressLength: 11,
  address: 12,
  length: 20,
} as const;
const ADDRESS_ROOM = 8;
const FAMILY_LENGTH = 4;

const directionName = nameIn({ incoming: 0, broadcast: 1, multicast: 2, toAnotherHost: 3, outgoing: 4 });

const DESCRIBE = { loopback: describeLoopback, cooked: describeCooked, cooked2: describeCooked2 } as const;
export type CaptureHeaderName = keyof typeof DESCRIBE;

/** `bytes` is all that precedes the network packet, so any VLAN tags are among them. */
export function dissectCaptureHeader(bytes: Uint8Array, name: CaptureHeaderName): Layer {
  const fields = new Fields(
    bytes,
    new DataView(bytes.buffer, bytes.byteOffset, bytes.length),
    0,
    bytes.length,
  );
  return { name, summary: DESCRIBE[name](fields), offset: 0, length: bytes.length, fields: fields.list };
}

function describeLoopback(fields: Fields): string {
  const family = fields.peek(0, 1) || fields.peek(FAMILY_LENGTH - 1, 1);
  fields.add('address family', family, 0, FAMILY_LENGTH);
  return `family ${family}`;
}

function describeCooked(fields: Fields): string {
  const direction = fields.number('direction', Cooked.direction, 2, directionName);
  fields.number('device type', Cooked.deviceType, 2);
  const addressLength = fields.number('address length', Cooked.addressLength, 2);
  fields.data('address', Cooked.address, Math.min(addressLength, ADDRESS_ROOM));
  fields.number('type', Cooked.type, 2, etherTypeName);
  fields.data('tags', Cooked.length);
  return directionName(direction) ?? `direction ${direction}`;
}

function describeCooked2(fields: Fields): string {
  fields.number('type', Cooked2.type, 2, etherTypeName);
  const index = fields.number('interface', Cooked2.interface, 4);
  fields.number('device type', Cooked2.deviceType, 2);
  const direction = fields.number('direction', Cooked2.direction, 1, directionName);
  const addressLength = fields.number('address length', Cooked2.addressLength, 1);
  fields.data('address', Cooked2.address, Math.min(addressLength, ADDRESS_ROOM));
  fields.data('tags', Cooked2.length);
  return `${directionName(direction) ?? `direction ${direction}`}, interface ${index}`;
}
