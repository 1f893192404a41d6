// Messages to and from rtnetlink(7), so that no `ip` program is needed. Numbers are in host order unless said.

import { readSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { SystemError } from '../libc.ts';
import { Socket } from '../socket.ts';

/** struct nlmsghdr. */
const Header = { length: 0, type: 4, flags: 6, size: 16 } as const;

export const Type = {
  error: 2,
  done: 3,
  newLink: 16,
  getLink: 18,
  setLink: 19,
  newAddress: 20,
  removeAddress: 21,
  getAddress: 22,
  newRoute: 24,
  removeRoute: 25,
  getRoute: 26,
  getNeighbour: 30,
} as const;

const Flag = { request: 0x1, acknowledge: 0x4, dump: 0x300 } as const;
/** NLM_F_CREATE and NLM_F_EXCL: make it, and fail if it exists. */
export const CREATE = 0x400 | 0x200;

/** The kernel puts at most this much of a dump into one datagram. */
export const LONGEST_DATAGRAM = 32_768;
const ATTRIBUTE_HEADER_LENGTH = 4;
/** The top two bits of an attribute's type are flags. */
const ATTRIBUTE_TYPE_MASK = 0x3fff;

export interface Message {
  readonly type: number;
  /** What follows the header: a fixed structure, and then attributes. */
  readonly body: Buffer;
}

const align = (length: number): number => (length + 3) & ~3;

/** A number is written in 32 bits. */
export function attribute(type: number, value: Uint8Array | number): Buffer {
  const data = typeof value === 'number' ? new Uint8Array(Uint32Array.of(value).buffer) : value;
  const bytes = Buffer.alloc(align(ATTRIBUTE_HEADER_LENGTH + data.length));
  bytes.writeUInt16LE(ATTRIBUTE_HEADER_LENGTH + data.length);
  bytes.writeUInt16LE(type, 2);
  bytes.set(data, ATTRIBUTE_HEADER_LENGTH);
  return bytes;
}

/** The values of the attributes that lie from `start` on, by their types. */
export function attributesOf(bytes: Buffer | undefined, start = 0): Map<number, Buffer> {
  const values = new Map<number, Buffer>();
  for (let at = start; bytes && at + ATTRIBUTE_HEADER_LENGTH <= bytes.length; ) {
    const length = Math.max(ATTRIBUTE_HEADER_LENGTH, bytes.readUInt16LE(at));
    const type = bytes.readUInt16LE(at + 2) & ATTRIBUTE_TYPE_MASK;
    values.set(type, bytes.subarray(at + ATTRIBUTE_HEADER_LENGTH, at + length));
    at += align(length);
  }
  return values;
}

/** A string that ends at a zero byte. */
export function textOf(value: Buffer | undefined): string {
  return value?.toString().split('\0')[0] ?? '';
}

export function* messagesIn(datagram: Buffer): Generator<Message> {
  for (let at = 0; at + Header.size <= datagram.length; ) {
    const length = Math.max(Header.size, datagram.readUInt32LE(at + Header.length));
    const body = datagram.subarray(at + Header.size, at + length);
    yield { type: datagram.readUInt16LE(at + Header.type), body };
    at += align(length);
  }
}

/** The kernel has answered by the time that the write returns, and each read makes it go on with a dump. */
function* answersTo(type: number, flags: number, parts: readonly Buffer[]): Generator<Message, never> {
  const request = Buffer.concat([Buffer.alloc(Header.size), ...parts]);
  request.writeUInt32LE(request.length, Header.length);
  request.writeUInt16LE(type, Header.type);
  request.writeUInt16LE(Flag.request | flags, Header.flags);
  const socket = Socket.routing();
  try {
    writeSync(socket.fd, request);
    for (;;) {
      const datagram = Buffer.allocUnsafe(LONGEST_DATAGRAM);
      yield* messagesIn(datagram.subarray(0, readSync(socket.fd, datagram)));
    }
  } finally {
    socket.close();
  }
}

const errnoOf = ({ body }: Message): number => Math.abs(body.readInt32LE());

/** Gives the body of the answer, or the errno with which the kernel refuses. */
export function ask(type: number, parts: readonly Buffer[], flags = 0): Buffer | number {
  const [answer] = answersTo(type, flags, parts);
  if (!answer) return constants.errno.EPROTO;
  return answer.type === Type.error ? errnoOf(answer) : answer.body;
}

/** Returns the errno, or 0 if it is done. So do all the functions in this folder that change something. */
export function change(type: number, flags: number, parts: readonly Buffer[]): number {
  const answer = ask(type, parts, flags | Flag.acknowledge);
  return typeof answer === 'number' ? answer : constants.errno.EPROTO;
}

/** The body of each entry in one of the kernel's tables. */
export function* dump(type: number, parts: readonly Buffer[]): Generator<Buffer> {
  for (const message of answersTo(type, Flag.dump, parts)) {
    if (message.type === Type.done) return;
    if (message.type === Type.error) throw new SystemError("read the kernel's tables", errnoOf(message));
    yield message.body;
  }
}
