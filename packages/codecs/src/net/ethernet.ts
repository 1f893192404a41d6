// Ethernet II, with IEEE 802.1Q and 802.1ad tags.
//
//   destination:48 | source:48 | { tag type:16 | priority:3 | drop:1 | vlan:12 } | type:16

import { EtherType } from './numbers.ts';

export const Field = { destination: 0, source: 6, type: 12, tag: 14 } as const;
export const HEADER_LENGTH = 14;
export const ADDRESS_LENGTH = 6;
export const TAG_LENGTH = 4;
export const MAX_TAGS = 8;
const GROUP_BIT = 0x01;

/** Whether the destination is a broadcast or multicast address. */
export function isForGroup(view: DataView, at: number): boolean {
  return (view.getUint8(at + Field.destination) & GROUP_BIT) !== 0;
}

export function isTag(etherType: number): boolean {
  return etherType === EtherType.vlan || etherType === EtherType.serviceVlan;
}

/** The header's length with its tags, or 0 if it is cut short. Tags past the limit count as payload. */
export function headerLength(view: DataView, at: number, end: number): number {
  for (let length = HEADER_LENGTH; at + length <= end; length += TAG_LENGTH) {
    const atLimit = length === HEADER_LENGTH + MAX_TAGS * TAG_LENGTH;
    if (atLimit || !isTag(etherType(view, at, length))) return length;
  }
  return 0;
}

/** The type of what follows a header of the given length. */
export function etherType(view: DataView, at: number, length: number): number {
  return view.getUint16(at + length - 2);
}

export function isTagged(view: DataView, at: number): boolean {
  return isTag(view.getUint16(at + Field.type));
}

/** Of the outermost tag. */
export function priority(view: DataView, at: number): number {
  return view.getUint8(at + Field.tag) >> 5;
}

/** Of the outermost tag. */
export function vlan(view: DataView, at: number): number {
  return view.getUint16(at + Field.tag) & 0x0fff;
}
