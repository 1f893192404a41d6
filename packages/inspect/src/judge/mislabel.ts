// What a record really is, when it makes no sense as what its file says.

import { Cooked, Cooked2 } from '@underpass/capture/link-header';
import { EtherType } from '@underpass/codecs/wire';
import { holdsFrame, holdsIp, holdsPacket, type Room } from '../walk/evidence.ts';
import type { Extent } from '../walk/outline.ts';
import type { PacketOptions } from '../walk/packet-options.ts';

const LOOPBACK_LENGTH = 4;
/** An 802.11 data header, alone or with any of a QoS field, a fourth address and an HT field. */
const WIFI_LENGTHS = [24, 26, 30, 32, 36];
const WIFI_TYPE = { mask: 0x0f, data: 0x08 } as const;
const SNAP = { start: 0xaaaa0300, length: 8 } as const;

type Test = (view: DataView, room: Room) => boolean;

const cooked =
  ({ type, length }: { type: number; length: number }): Test =>
  (view, room) =>
    length < room.limit &&
    view.getUint16(type) !== EtherType.ethernet &&
    holdsPacket(view.getUint16(type), view, length, room);

const isWifi: Test = (view, { limit }) =>
  WIFI_LENGTHS.some(
    (at) =>
      at + SNAP.length <= limit &&
      (view.getUint8(0) & WIFI_TYPE.mask) === WIFI_TYPE.data &&
      view.getUint32(at) === SNAP.start,
  );

/** Each with the name that editcap has for it. */
const CANDIDATES: readonly (readonly [PacketOptions['link'] | undefined, string, string, Test])[] = [
  ['ethernet', 'Ethernet', 'ether', (view, room) => holdsFrame(view, 0, room, false)],
  ['ip', 'raw IP', 'rawip', (view, room) => holdsIp(view, 0, room, false)],
  [undefined, 'Linux cooked', 'linux-sll', cooked(Cooked)],
  [undefined, 'Linux cooked 2', 'linux-sll2', cooked(Cooked2)],
  [undefined, 'loopback', 'null', (view, room) => holdsIp(view, LOOPBACK_LENGTH, room, false)],
  [undefined, '802.11', 'ieee-802-11', isWifi],
];

/** For a record that was read as Ethernet or raw IP. */
export function trueLinkOf(
  memory: DataView,
  extent: Extent,
  link: PacketOptions['link'],
): string | undefined {
  if (link !== 'ethernet' && link !== 'ip') return undefined;
  const view = new DataView(memory.buffer, memory.byteOffset + extent.start);
  const room = { limit: extent.limit - extent.start, end: extent.end - extent.start };
  const [, name, editcap] = CANDIDATES.find(([own, , , fits]) => own !== link && fits(view, room)) ?? [];
  return name && `${name} labelled as ${link === 'ip' ? 'raw IP' : 'Ethernet'} (editcap -T ${editcap})`;
}
