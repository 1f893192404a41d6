import { constants } from 'node:os';
import type { Prefix } from '@underpass/codecs';
import { errno, libc } from '../libc.ts';
import { NativeMemory } from '../native-memory.ts';
import { Socket } from '../socket.ts';
import { deviceOf } from './links.ts';
import { LONGEST_DATAGRAM, type Message, messagesIn, Type } from './message.ts';
import { prefixOfRoute } from './routes.ts';

/** RTMGRP_LINK, then RTMGRP_IPV4_IFADDR and _ROUTE, then the same two for IPv6. */
const DEVICE_GROUPS = 0x1 | 0x10 | 0x40 | 0x100 | 0x400;

/** Hears when a device or one of its addresses changes, and when a route is removed. */
export class DeviceNews {
  readonly #device: number;
  readonly #socket = Socket.routing(DEVICE_GROUPS);
  readonly #memory = new NativeMemory(LONGEST_DATAGRAM);

  constructor(device: number) {
    this.#device = device;
  }

  /** Whether the device has changed since the last call, or a route has gone whose prefix `isWanted`. */
  take(isWanted: (prefix: Prefix) => boolean): boolean {
    const { address, bytes } = this.#memory;
    let hasNews = false;
    for (;;) {
      const length = libc.read(this.#socket.fd, address, bytes.length);
      if (length <= 0) break;
      for (const message of messagesIn(Buffer.from(bytes.buffer, 0, length)))
        hasNews ||= this.#matters(message, isWanted);
    }
    return hasNews || errno() === constants.errno.ENOBUFS;
  }

  close(): void {
    this.#socket.close();
  }

  #matters({ type, body }: Message, isWanted: (prefix: Prefix) => boolean): boolean {
    if (type === Type.newRoute) return false;
    if (type !== Type.removeRoute) return deviceOf(body) === this.#device;
    const prefix = prefixOfRoute(body);
    return prefix !== undefined && isWanted(prefix);
  }
}
