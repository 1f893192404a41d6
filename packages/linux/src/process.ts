// Handing descriptors to another process (unix(7)), and becoming another program.

import { constants } from 'node:os';
import { errno, libc, SystemError } from './libc.ts';
import { alignControl, Control, Message, Part } from './message-layout.ts';
import { NativeMemory } from './native-memory.ts';

const UNIX_FAMILY = 1;
const STREAM_AND_CLOSE_ON_EXEC = 1 | 0o2000000;
const RIGHTS = { level: 1, name: 1 } as const;
const RECEIVE_CLOSE_ON_EXEC = 0x40000000;
const SET_DESCRIPTOR_FLAGS = 2;
const DEFAULT_HANDLER = 0;
const DESCRIPTOR_SIZE = 4;
const MOST_DESCRIPTORS = 16;

/** One message in one piece of memory. Descriptors must travel with at least one byte of data. */
const Layout = { part: Message.size, data: Message.size + Part.size, control: Message.size + 2 * Part.size };

export function socketPair(): [number, number] {
  const fds = Buffer.alloc(2 * DESCRIPTOR_SIZE);
  if (libc.socketpair(UNIX_FAMILY, STREAM_AND_CLOSE_ON_EXEC, 0, fds) < 0) {
    throw new SystemError('open a pair of sockets', errno());
  }
  return [fds.readInt32LE(0), fds.readInt32LE(DESCRIPTOR_SIZE)];
}

function messageFor(descriptors: number): NativeMemory {
  const controlLength = alignControl(Control.data + descriptors * DESCRIPTOR_SIZE);
  const message = new NativeMemory(Layout.control + controlLength);
  message.setPointer(Message.parts, message.address + Layout.part);
  message.setInt(Message.partCount, 1);
  message.setPointer(Layout.part + Part.base, message.address + Layout.data);
  message.setInt(Layout.part + Part.length, 1);
  message.setPointer(Message.control, message.address + Layout.control);
  message.setInt(Message.controlLength, controlLength);
  return message;
}

export function sendDescriptors(socket: number, fds: readonly number[]): void {
  const message = messageFor(fds.length);
  message.setInt(Layout.control + Control.length, Control.data + fds.length * DESCRIPTOR_SIZE);
  message.setInt(Layout.control + Control.level, RIGHTS.level);
  message.setInt(Layout.control + Control.name, RIGHTS.name);
  for (const [index, fd] of fds.entries()) {
    message.setInt(Layout.control + Control.data + index * DESCRIPTOR_SIZE, fd);
  }
  const sent = libc.sendmmsg(socket, message.address, 1, 0);
  if (sent !== 1 || message.getInt(Message.length) !== 1) throw new SystemError('send descriptors', errno());
}

/** None if the other end has closed. */
export function receiveDescriptors(socket: number): number[] {
  const message = messageFor(MOST_DESCRIPTORS);
  if (libc.recvmmsg(socket, message.address, 1, RECEIVE_CLOSE_ON_EXEC, 0) !== 1) return [];
  const length = Math.max(0, message.getInt(Layout.control + Control.length) - Control.data);
  return Array.from({ length: length / DESCRIPTOR_SIZE }, (_, index) =>
    message.getInt(Layout.control + Control.data + index * DESCRIPTOR_SIZE),
  );
}

/** Runs a program from `PATH` in place of this process. It returns only if that fails, with the errno. */
export function replaceProcess(command: readonly string[]): number {
  // Node ignores these signals and marks the standard streams close-on-exec. A program expects neither.
  for (const name of ['SIGPIPE', 'SIGXFSZ'] as const) libc.signal(constants.signals[name], DEFAULT_HANDLER);
  for (const fd of [0, 1, 2]) libc.fcntl(fd, SET_DESCRIPTOR_FLAGS, 0);
  libc.execvp(command[0] ?? '', [...command, null]);
  return errno();
}
