// struct sockaddr_in and sockaddr_in6. The family is in host order, and the rest in network order.

import type { Address } from '@underpass/codecs';

export const Family = { ipv4: 2, bridge: 7, ipv6: 10, netlink: 16, packet: 17 } as const;
export const PORT_FIELD = 2;
/** IPv6 only. It is in host order too. */
export const SCOPE_FIELD = 24;
/** The kernel takes this length for IPv4 too. */
export const SOCKET_ADDRESS_LENGTH = 28;

export interface SocketEndpoint {
  readonly address: Address;
  readonly port: number;
  /** The index of the interface, for a link-local IPv6 address. */
  readonly scope?: number | undefined;
}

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

/** An IPv4 peer of a dual-stack socket, which the kernel shows as ::ffff:a.b.c.d, gets its IPv4 address. */
export function readSocketAddress(
  bytes: Uint8Array,
  view: DataView,
  at: number,
  version: number,
): SocketEndpoint {
  const start = at + addressField(version);
  const end = start + addressLength(version);
  const isMapped =
    version === 6 &&
    view.getInt32(start) === 0 &&
    view.getInt32(start + 4) === 0 &&
    view.getInt32(start + 8) === 0xffff;
  return {
    address: bytes.slice(isMapped ? end - addressLength(4) : start, end),
    port: view.getUint16(at + PORT_FIELD),
    scope: version === 6 ? view.getUint32(at + SCOPE_FIELD, true) : 0,
  };
}

/** Allocates nothing, unlike a `set` from a subarray. */
export function copyAddress(from: DataView, at: number, to: DataView, target: number, version: number): void {
  const length = addressLength(version);
  for (let offset = 0; offset < length; offset += 4) to.setInt32(target + offset, from.getInt32(at + offset));
}
