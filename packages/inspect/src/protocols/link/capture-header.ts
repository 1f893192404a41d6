// The headers that a capturing system puts in place of a real link's. The capture package steps over them.

import { Cooked, Cooked2, type LinkHeader, Pktap } from '@underpass/capture/link-header';
import { nameIn, Space } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';

const ADDRESS_ROOM = 8;
const FAMILY_LENGTH = 4;
const INTERFACE_NAME_ROOM = 24;

const directionName = nameIn({ incoming: 0, broadcast: 1, multicast: 2, toAnotherHost: 3, outgoing: 4 });
const WAYS = { in: 'incoming', out: 'outgoing', loop: 'on loopback' } as const;

export function describeCaptureHeader(fields: Fields, { name, direction }: LinkHeader): string {
  const way = direction ? WAYS[direction] : 'no direction';
  if (name === 'loopback') return describeLoopback(fields);
  if (name === 'cooked') return describeCooked(fields);
  if (name === 'cooked2') return describeCooked2(fields);
  if (name === 'nflog') return `${describeNflog(fields)}, ${way}`;
  if (name === 'pktap') return `${describePktap(fields)}, ${way}`;
  if (name === 'direction') fields.number('direction', 0, 1, () => way);
  else fields.number('type', 2, 2, fields.namesOf(Space.etherType));
  return way;
}

function describeLoopback(fields: Fields): string {
  const family = fields.peek(0, 1) || fields.peek(FAMILY_LENGTH - 1, 1);
  fields.add('address family', family, 0, FAMILY_LENGTH);
  return `family ${family}`;
}

function describeCooked(fields: Fields): string {
  const direction = fields.number('direction', Cooked.direction, 2, directionName);
  fields.number('device type', Cooked.device, 2);
  const addressLength = fields.number('address length', Cooked.addressLength, 2);
  fields.data('address', Cooked.address, Math.min(addressLength, ADDRESS_ROOM));
  fields.number('type', Cooked.type, 2, fields.namesOf(Space.etherType));
  return directionName(direction) ?? `direction ${direction}`;
}

function describeCooked2(fields: Fields): string {
  fields.number('type', Cooked2.type, 2, fields.namesOf(Space.etherType));
  const index = fields.number('interface', Cooked2.interface, 4);
  fields.number('device type', Cooked2.device, 2);
  const direction = fields.number('direction', Cooked2.direction, 1, directionName);
  const addressLength = fields.number('address length', Cooked2.addressLength, 1);
  fields.data('address', Cooked2.address, Math.min(addressLength, ADDRESS_ROOM));
  return `${directionName(direction) ?? `direction ${direction}`}, interface ${index}`;
}

function describeNflog(fields: Fields): string {
  fields.number('address family', 0, 1);
  const group = fields.number('group', 2, 2);
  fields.data('attributes', FAMILY_LENGTH);
  return `group ${group}`;
}

/** The name is the capturing host's text, so only its plain characters are shown. */
function describePktap(fields: Fields): string {
  const text = Buffer.from(
    fields.bytes.subarray(Pktap.interface, Pktap.interface + INTERFACE_NAME_ROOM),
  ).toString('latin1');
  const name = /^[\w.-]*/.exec(text)?.[0] ?? '';
  fields.add('interface', name, Pktap.interface, INTERFACE_NAME_ROOM);
  return `interface ${name}`;
}
