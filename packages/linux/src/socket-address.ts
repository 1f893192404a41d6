// struct sockaddr_in and sockaddr_in6. The family is in host order, and the rest in network order.

import type { Address } from '@underpass/codecs';

export const Family = { ipv4: 2, bridge: 7, ipv6: 10, netlink: 16, packet: 17 } as const;
export const PORT_FIELD = 2;
/** The kernel takes this length for IPv4 too. */
export const SOCKET_ADDRESS_LENGTH = 28;

export function versionOf(address: Address): number {
  return address.length === 4 ? 4 : 6;
}

export function familyOf(version: number): number {
  return version === 4 ? Family.ipv4 : Family.ipv6;
}

export function addressField(version: number): number {
  return version === 4 ? 4 : 8;
}

export function addressLength(version: number): number {
  return version === 4 ? 4 : 16;
}

export function anyAddress(version: number): Address {
  return new Uint8Array(addressLength(version));
}

export function socketAddress(address: Address, port: number): Buffer {
  const version = versionOf(address);
  const bytes = Buffer.alloc(SOCKET_ADDRESS_LENGTH);
  bytes.writeUInt16LE(familyOf(version));
  bytes.writeUInt16BE(port, PORT_FIELD);
  bytes.set(address, addressField(version));
  return bytes;
}

/** Allocates nothing, unlike a `set` from a subarray. */
export function copyAddress(from: DataView, at: number, to: DataView, target: number, version: number): void {
  const length = addressLength(version);
  for (let offset = 0; offset < length; offset += 4) to.setInt32(target + offset, from.getInt32(at + offset));
}
