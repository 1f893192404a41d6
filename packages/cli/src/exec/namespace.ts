// A process with threads cannot make a user namespace, so unshare(1) does it. Inside, enter.ts sets the
// device up, hands it out to this process, which can still reach the console, and becomes the program.

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { receiveDescriptors, socketPair, watch } from '@underpass/linux';
import { sweepWhenWeEnd } from '../testbed/guard.ts';

export interface DeviceSettings {
  readonly addresses: readonly string[];
  /** The prefixes to route to the device. Those of a family in which it has no address are left out. */
  readonly routes: readonly string[];
  readonly mtu: number;
  readonly offloads: boolean;
}

export interface Namespace {
  readonly device: number;
  /** Its /proc/net/tcp and tcp6, which stay readable when no process is left in it. */
  readonly socketTables: readonly number[];
  /** Ends whatever the program left running. It also happens if this process is killed. */
  endStragglers(): Promise<unknown>;
}

export interface Program {
  readonly child: ChildProcess;
  /** Undefined if the set-up was interrupted, or failed and has said why. */
  readonly namespace: Promise<Namespace | undefined>;
  /** Its exit status, or the signal that ended it. */
  readonly ended: Promise<number | NodeJS.Signals>;
}

const TUN = '/dev/net/tun';
const ENTER = fileURLToPath(new URL('enter.js', import.meta.url));
const UNSHARE_FAILED = 1;
const NET_ADMIN_AND_SYS_ADMIN = (1n << 12n) | (1n << 21n);
/** The user keeps their own id, and has the powers of root over this namespace alone. */
const AS_USER = ['--user', '--map-current-user', '--keep-caps'];

/**
 * Prints the /proc folder of each process in the namespace that the shell has as descriptor 3. Holding that
 * open keeps the kernel from giving the namespace's number to another.
 */
const IN_NAMESPACE =
  'for each in /proc/[0-9]*; do [ "$each/ns/net" -ef "/proc/$$/fd/3" ] && echo "$each"; done';

export function requireTunDevice(): void {
  try {
    closeSync(openSync(TUN, 'r+'));
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const advice =
      code === 'EACCES'
        ? 'exec needs to read and write it, as most systems let everyone; run as root, or have its mode set to 0666'
        : 'load the tun module, or give the container this device';
    throw new Error(`cannot open ${TUN} (${code}): ${advice}`, { cause });
  }
}

function isPrivileged(): boolean {
  const effective = /^CapEff:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '0';
  return (BigInt(`0x${effective}`) & NET_ADMIN_AND_SYS_ADMIN) === NET_ADMIN_AND_SYS_ADMIN;
}

function untilReadable(fd: number): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      watched.close();
      setImmediate(resolve);
    };
    const watched = watch(fd, done, done);
  });
}

async function takeOver(channel: number, ended: Program['ended']): Promise<Namespace | undefined> {
  await Promise.race([untilReadable(channel), ended]);
  const [device, namespace, ...socketTables] = receiveDescriptors(channel);
  if (device === undefined || namespace === undefined) {
    if ((await ended) !== UNSHARE_FAILED) return undefined;
    throw new Error(
      'cannot make a network namespace: exec needs root, or a system that allows user namespaces ' +
        '(see the sysctls user.max_user_namespaces and kernel.apparmor_restrict_unprivileged_userns)',
    );
  }
  const endStragglers = sweepWhenWeEnd(IN_NAMESPACE, { descriptor: namespace });
  // The program starts only now, so that it is never unguarded.
  writeSync(channel, '\n');
  return { device, socketTables, endStragglers };
}

export function startInNamespace(command: readonly string[], { routes, ...device }: DeviceSettings): Program {
  const [channel, farEnd] = socketPair();
  // The routes go one to an argument, as a single argument is too short for those of a large topology.
  const enter = [process.execPath, ENTER, JSON.stringify(device), ...routes, '--', ...command];
  const child = spawn('unshare', [...(isPrivileged() ? [] : AS_USER), '--net', '--', ...enter], {
    stdio: ['inherit', 'inherit', 'inherit', farEnd],
  });
  closeSync(farEnd);
  const ended = once(child, 'exit').then(
    ([status, signal]) => status ?? signal,
    (cause) => {
      throw new Error('exec needs the program unshare, of util-linux 2.35 or newer, on PATH', { cause });
    },
  );
  return { child, ended, namespace: takeOver(channel, ended) };
}
