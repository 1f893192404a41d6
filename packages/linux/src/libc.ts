// The system calls that Node lacks. Pointers are plain numbers, which hold any user-space address exactly.

import { createRequire } from 'node:module';
import { getSystemErrorMap } from 'node:util';

type Argument = number | Uint8Array | string | readonly (string | null)[];

/** The part of koffi used here. It is an optional dependency, so the build cannot rely on its types. */
interface Koffi {
  load(path: null): { func(declaration: string): (...values: Argument[]) => number };
  address(memory: Uint8Array): bigint;
  errno(): number;
  /** Undocumented, which is why koffi's version is pinned. */
  node: { poll(fd: number, events: { readable: true }, callback: (status: number) => void): Watch };
}

export interface Watch {
  close(): void;
}

/** These share the structure layouts and constants in this folder. */
const ARCHITECTURES = ['x64', 'arm64', 'riscv64'];

function loadKoffi(): Koffi {
  const { platform, arch } = process;
  if (platform !== 'linux' || !ARCHITECTURES.includes(arch)) {
    throw new Error(
      `this command needs Linux on ${ARCHITECTURES.join(', ')}, and this is ${platform} on ${arch}. ` +
        'The testbed, `underpass up`, runs anywhere.',
    );
  }
  try {
    return createRequire(import.meta.url)('koffi');
  } catch (cause) {
    throw new Error('this command needs the optional package koffi: npm install --include=optional', {
      cause,
    });
  }
}

const koffi = loadKoffi();
const library = koffi.load(null);

export const libc = {
  ioctl: library.func('int ioctl(int fd, unsigned long request, uintptr_t argument)'),
  read: library.func('intptr_t read(int fd, uintptr_t buffer, size_t length)'),
  write: library.func('intptr_t write(int fd, uintptr_t buffer, size_t length)'),
  writev: library.func('intptr_t writev(int fd, uintptr_t parts, int count)'),
  close: library.func('int close(int fd)'),
  socket: library.func('int socket(int family, int type, int protocol)'),
  bind: library.func('int bind(int fd, void *address, uint32_t length)'),
  connect: library.func('int connect(int fd, void *address, uint32_t length)'),
  getsockname: library.func('int getsockname(int fd, void *address, void *length)'),
  setsockopt: library.func('int setsockopt(int fd, int level, int name, void *value, uint32_t length)'),
  getsockopt: library.func('int getsockopt(int fd, int level, int name, void *value, void *length)'),
  sendmmsg: library.func('int sendmmsg(int fd, uintptr_t messages, uint32_t count, int flags)'),
  recvmmsg: library.func(
    'int recvmmsg(int fd, uintptr_t messages, uint32_t count, int flags, uintptr_t wait)',
  ),
  poll: library.func('int poll(void *fds, unsigned long count, int wait)'),
  socketpair: library.func('int socketpair(int family, int type, int protocol, void *fds)'),
  fcntl: library.func('int fcntl(int fd, int command, int argument)'),
  signal: library.func('uintptr_t signal(int number, uintptr_t handler)'),
  execvp: library.func('int execvp(const char *file, const char **words)'),
  ifNameToIndex: library.func('uint32_t if_nametoindex(void *name)'),
};

/** Why the last call failed. */
export const errno: () => number = koffi.errno;

/** `bytes` must have an ArrayBuffer of its own making, as the collector moves small typed arrays. */
export function addressOf(bytes: Uint8Array): number {
  return Number(koffi.address(bytes));
}

export function describeErrno(code: number): string {
  return getSystemErrorMap().get(-code)?.[1] ?? `error ${code}`;
}

export class SystemError extends Error {
  readonly errno: number;

  /** `advice` replaces the system's words for the errors that it names. */
  constructor(action: string, code: number, advice: Readonly<Record<number, string>> = {}) {
    super(`cannot ${action}: ${advice[code] ?? describeErrno(code)}`);
    this.errno = code;
  }
}

/**
 * Calls `onReadable` from Node's event loop while `fd` has something to read, or `onBroken` once.
 * Node runs no ticks or promises after such a call, so work that needs them must use `setImmediate`.
 */
export function watch(fd: number, onReadable: () => void, onBroken: () => void): Watch {
  return koffi.node.poll(fd, { readable: true }, (status) => {
    try {
      if (status < 0) setImmediate(onBroken);
      else onReadable();
    } catch (error) {
      setImmediate(() => {
        throw error;
      });
    }
  });
}
