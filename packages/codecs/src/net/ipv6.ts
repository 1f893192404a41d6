// IPv6 (RFC 8200).
//
//   version:4 | traffic class:8 | flow label:20
//   payload length:16 | next header:8 | hop limit:8
//   source:128 | destination:128
//
//   extension   next header:8 | length:8 | ...
//   routing     next header:8 | length:8 | type:8 | segments left:8 | 32 bits by type | addresses
//   RPL's 32 bits   bytes elided from each address:4 | from the last one:4 | padding:4 | 0:20   (RFC 6554)
//   fragment    next header:8 | 0:8 | offset:13 | 0:2 | M:1 | identification:32

import { Protocol } from './numbers.ts';

export const Field = { payloadLength: 4, nextHeader: 6, hopLimit: 7, source: 8, destination: 24 } as const;
export const HEADER_LENGTH = 40;
export const ADDRESS_LENGTH = 16;
export const FLOW_LABEL = 0xfffff;

export const ExtensionField = {
  length: 1,
  options: 2,
  routingType: 2,
  segmentsLeft: 3,
  rplElided: 4,
  rplPadding: 5,
  fragment: 2,
  identification: 4,
  addresses: 8,
} as const;
export const MIN_EXTENSION_LENGTH = 8;
export const FRAGMENT_OFFSET = 0xfff8;
export const MORE_FRAGMENTS = 0x0001;

const Option = { pad1: 0, homeAddress: 0xc9 } as const;
const OPTION_HEADER_LENGTH = 2;
export const RoutingType = { source: 0, mobile: 2, rpl: 3, segment: 4 } as const;

export function isExtension(protocol: number): boolean {
  return (
    protocol === Protocol.hopByHop ||
    protocol === Protocol.routing ||
    protocol === Protocol.fragment ||
    protocol === Protocol.destinationOptions ||
    protocol === Protocol.authentication
  );
}

export function extensionLength(view: DataView, at: number, protocol: number): number {
  if (protocol === Protocol.fragment) return MIN_EXTENSION_LENGTH;
  const units = view.getUint8(at + ExtensionField.length);
  return protocol === Protocol.authentication ? (units + 2) * 4 : (units + 1) * 8;
}

/** How many leading bytes a routing header leaves out of its last address, because the IPv6 destination has them. */
export function elidedBytes(view: DataView, at: number): number {
  const isRpl = view.getUint8(at + ExtensionField.routingType) === RoutingType.rpl;
  return isRpl ? view.getUint8(at + ExtensionField.rplElided) & 0x0f : 0;
}

/**
 * Where a routing header holds its last address, as if none of its bytes were elided. It is 0 if the header is
 * of an unknown type, or too short to hold one.
 */
export function lastAddress(view: DataView, at: number, length: number): number {
  const type = view.getUint8(at + ExtensionField.routingType);
  const padding = type === RoutingType.rpl ? view.getUint8(at + ExtensionField.rplPadding) >> 4 : 0;
  const last = at + length - padding - ADDRESS_LENGTH;
  if (last + elidedBytes(view, at) < at + ExtensionField.addresses) return 0;
  // A segment list runs backwards (RFC 8754).
  if (type === RoutingType.segment) return at + ExtensionField.addresses;
  return type === RoutingType.source || type === RoutingType.mobile || type === RoutingType.rpl ? last : 0;
}

/** Where destination options hold a home address, which is then the pseudo-header's source (RFC 6275). 0 if not. */
export function homeAddress(view: DataView, at: number, length: number): number {
  const last = at + length - OPTION_HEADER_LENGTH - ADDRESS_LENGTH;
  for (let option = at + ExtensionField.options; option <= last; ) {
    const type = view.getUint8(option);
    const dataLength = view.getUint8(option + 1);
    if (type === Option.homeAddress && dataLength === ADDRESS_LENGTH) return option + OPTION_HEADER_LENGTH;
    option += type === Option.pad1 ? 1 : OPTION_HEADER_LENGTH + dataLength;
  }
  return 0;
}
