// The kernel's neighbour tables, and the forwarding databases (FDBs) of bridges and VXLAN devices.

import type { Address } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import { Family, familyOf, versionOf } from '../socket-address.ts';
import { attributesOf, dump, Type } from './message.ts';

/** struct ndmsg, and its attributes. */
const Entry = { family: 0, device: 4, state: 8, size: 12 } as const;
const Attribute = { address: 1, mac: 2, vlan: 5, port: 6, instance: 7, via: 8, bridge: 9 } as const;
const State = { incomplete: 0x01, failed: 0x20, permanent: 0x80 } as const;

export interface Neighbour {
  /** `learnt` covers every state in which the kernel uses an address that it has heard. */
  readonly state: 'permanent' | 'learnt' | 'incomplete' | 'failed';
  readonly address: Address;
  readonly device: number;
  readonly mac: Address | undefined;
}

/** Where a bridge, or a VXLAN device itself, sends the frames for one MAC address. */
export interface FdbEntry {
  readonly mac: Address;
  readonly device: number;
  /** The bridge whose entry it is, in which case `device` is the port. */
  readonly bridge: number | undefined;
  readonly vlan: number | undefined;
  /** The tunnel endpoint. The next three override the device's own settings for it. */
  readonly remote: Address | undefined;
  readonly port: number | undefined;
  readonly instance: number | undefined;
  readonly via: number | undefined;
}

function entriesOf(family: number): Generator<Buffer> {
  const request = Buffer.alloc(Entry.size);
  request[Entry.family] = family;
  return dump(Type.getNeighbour, [request]);
}

function stateOf(bits: number, mac: Address | undefined): Neighbour['state'] {
  if (bits & State.failed) return 'failed';
  if (bits & State.incomplete || !mac) return 'incomplete';
  return bits & State.permanent ? 'permanent' : 'learnt';
}

export function* neighbours(version: number): Generator<Neighbour> {
  for (const body of entriesOf(familyOf(version))) {
    const values = attributesOf(body, Entry.size);
    const [address, mac] = [values.get(Attribute.address), values.get(Attribute.mac)];
    const state = stateOf(body.readUInt16LE(Entry.state), mac);
    if (address) yield { state, address, mac, device: body.readInt32LE(Entry.device) };
  }
}

export function findNeighbour(address: Address, device: number): Neighbour | undefined {
  for (const each of neighbours(versionOf(address)))
    if (each.device === device && sameAddress(each.address, address)) return each;
  return undefined;
}

/** The entries of every bridge and device for one MAC address. A VXLAN device floods by that of all zeros. */
export function fdbEntriesFor(mac: Address): FdbEntry[] {
  const found: FdbEntry[] = [];
  for (const body of entriesOf(Family.bridge)) {
    const values = attributesOf(body, Entry.size);
    if (!values.get(Attribute.mac)?.equals(mac)) continue;
    found.push({
      mac,
      device: body.readInt32LE(Entry.device),
      bridge: values.get(Attribute.bridge)?.readUInt32LE(),
      vlan: values.get(Attribute.vlan)?.readUInt16LE(),
      remote: values.get(Attribute.address),
      port: values.get(Attribute.port)?.readUInt16BE(),
      instance: values.get(Attribute.instance)?.readUInt32LE(),
      via: values.get(Attribute.via)?.readUInt32LE(),
    });
  }
  return found;
}
