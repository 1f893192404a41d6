// What `ethtool -k` shows, through the ioctl of linux/ethtool.h. Reading it needs no privilege.

import { libc } from './libc.ts';
import { NativeMemory } from './native-memory.ts';
import { textOf } from './netlink/message.ts';
import { Socket } from './socket.ts';

const SIOCETHTOOL = 0x8946;
/** struct ifreq. */
const Request = { data: 16, size: 40 } as const;
const Command = { strings: 0x1b, stringCount: 0x37, features: 0x3a } as const;
const FEATURE_NAMES = 4;
/** struct ethtool_sset_info, ethtool_gstrings and ethtool_gfeatures. A block of the last covers 32 features. */
const Count = { sets: 8, count: 16, size: 20 } as const;
const Strings = { set: 4, count: 8, first: 12, each: 32 } as const;
const Features = { blocks: 4, first: 8, each: 16, active: 8 } as const;

/** Whether each of the device's features is on, by the kernel's names, such as `tx-checksum-ip-generic`. */
export function readOffloads(device: string): Map<string, boolean> | undefined {
  const socket = Socket.udp(4);
  const ask = (command: number, size: number, fields: Record<number, number>): Buffer | undefined => {
    const [request, data] = [new NativeMemory(Request.size), new NativeMemory(size)];
    request.bytes.set(Buffer.from(device));
    request.setPointer(Request.data, data.address);
    data.setInt(0, command);
    for (const [at, value] of Object.entries(fields)) data.setInt(Number(at), value);
    return libc.ioctl(socket.fd, SIOCETHTOOL, request.address) < 0 ? undefined : Buffer.from(data.bytes);
  };
  try {
    const sizes = ask(Command.stringCount, Count.size, { [Count.sets]: 1 << FEATURE_NAMES });
    const count = sizes?.readUInt32LE(Count.count) ?? 0;
    const blocks = Math.ceil(count / 32);
    const names = ask(Command.strings, Strings.first + count * Strings.each, {
      [Strings.set]: FEATURE_NAMES,
      [Strings.count]: count,
    });
    const bits = ask(Command.features, Features.first + blocks * Features.each, {
      [Features.blocks]: blocks,
    });
    if (count === 0 || !names || !bits) return undefined;
    return new Map(
      Array.from({ length: count }, (_, index) => {
        const name = Strings.first + index * Strings.each;
        const active = bits.readUInt32LE(Features.first + (index >> 5) * Features.each + Features.active);
        return [textOf(names.subarray(name, name + Strings.each)), ((active >>> (index % 32)) & 1) === 1];
      }),
    );
  } finally {
    socket.close();
  }
}
