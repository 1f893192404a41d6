// Generic TCP Encapsulation (draft-herbert-tsvwg-gte-00): GUE packets in a byte stream.
//
//   message       length of what follows:32 | GUE header | payload
//   length size   GUE control type 0x10 | 0:24 | size:8      later lengths take `size` bytes
//   template      GUE control type 0x11 | GUE header         later messages leave that header out

import * as gue from './wire.ts';

export const ControlType = { lengthSize: 0x10, template: 0x11 } as const;
export const DEFAULT_LENGTH_SIZE = 4;
export const LENGTH_SIZE_BODY = 4;
/** Room for the largest IP packet, its link header and the largest GUE header, and then some. */
export const MAX_MESSAGE_LENGTH = 128 * 1024;

/** The longest message that a length field of `size` bytes can announce. */
export function maxLength(size: number): number {
  return 2 ** (size * 8) - 1;
}

export function writeLength(bytes: Uint8Array, at: number, size: number, length: number): void {
  for (let index = 0; index < size; index++) bytes[at + index] = length >>> ((size - 1 - index) * 8);
}

/** `lengthSize` is the size in force, which frames this message too. */
export function lengthSizeMessage(lengthSize: number, newSize: number): Uint8Array {
  return controlMessage(lengthSize, ControlType.lengthSize, Uint8Array.of(0, 0, 0, newSize));
}

export function templateMessage(lengthSize: number, header: Uint8Array): Uint8Array {
  return controlMessage(lengthSize, ControlType.template, header);
}

function controlMessage(lengthSize: number, type: number, body: Uint8Array): Uint8Array {
  const message = new Uint8Array(lengthSize + gue.HEADER_LENGTH + body.length);
  writeLength(message, 0, lengthSize, message.length - lengthSize);
  message.set([gue.CONTROL, type], lengthSize);
  message.set(body, lengthSize + gue.HEADER_LENGTH);
  return message;
}
