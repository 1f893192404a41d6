// The IP addresses of devices.

import type { Prefix } from '@underpass/codecs';
import { familyOf, versionOf } from '../socket-address.ts';
import { attribute, attributesOf, CREATE, change, dump, Type } from './message.ts';

/** struct ifaddrmsg, and its attributes. Without a peer, IPv6 gives its own address as `address` alone. */
const Entry = { family: 0, prefixLength: 1, flags: 2, scope: 3, index: 4, size: 8 } as const;
const Attribute = { address: 1, local: 2 } as const;
const NO_DUPLICATE_DETECTION = 0x02;
const GLOBAL_SCOPE = 0;

export interface DeviceAddress extends Prefix {
  readonly device: number;
  /** It is neither link-local nor a loopback address. */
  readonly isGlobal: boolean;
}

function addressMessage({ address, length }: Prefix, device: number): Buffer[] {
  const message = Buffer.alloc(Entry.size);
  message[Entry.family] = familyOf(versionOf(address));
  message[Entry.prefixLength] = length;
  message[Entry.flags] = NO_DUPLICATE_DETECTION;
  message.writeInt32LE(device, Entry.index);
  return [message, attribute(Attribute.local, address)];
}

/** Its length is that of the subnet. It can be used at once. */
export function addAddress(address: Prefix, device: number): number {
  return change(Type.newAddress, CREATE, addressMessage(address, device));
}

export function removeAddress(address: Prefix, device: number): number {
  return change(Type.removeAddress, 0, addressMessage(address, device));
}

export function listAddresses(version: number): DeviceAddress[] {
  const request = Buffer.alloc(Entry.size);
  request[Entry.family] = familyOf(version);
  return [...dump(Type.getAddress, [request])].flatMap((body) => {
    const values = attributesOf(body, Entry.size);
    const address = values.get(Attribute.local) ?? values.get(Attribute.address);
    if (!address || body[Entry.family] !== familyOf(version)) return [];
    return {
      address,
      length: body.readUInt8(Entry.prefixLength),
      device: body.readInt32LE(Entry.index),
      isGlobal: body[Entry.scope] === GLOBAL_SCOPE,
    };
  });
}
