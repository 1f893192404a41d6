// The first process in a host's new namespace: `enter.js DEVICE ROUTE... -- COMMAND...`. namespace.ts starts it.

import { closeSync, existsSync, openSync, readSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { formatAddress, formatPrefix, parseAddress, parsePrefix } from '@underpass/codecs';
import { Arena } from '@underpass/dataplane';
import {
  addAddress,
  addRoute,
  bringUp,
  bringUpLoopback,
  Device,
  describeErrno,
  omitLinkLocalAddress,
  replaceProcess,
  SystemError,
  sendDescriptors,
  versionOf,
} from '@underpass/linux';
import { describeError, ExitStatus, ShellStatus } from '../exit.ts';
import type { DeviceSettings } from './namespace.ts';

const CHANNEL = 3;
const STANDARD_ERROR = 2;
const DEVICE_NAME = 'underpass0';
const QUEUE_LENGTH = 1000;
const SOCKET_TABLES = ['/proc/self/net/tcp', '/proc/self/net/tcp6'];

const { EAFNOSUPPORT, EOPNOTSUPP, EACCES, EINVAL, ENOENT, EPERM } = constants.errno;
/** What a kernel says when it lacks IPv6, has it turned off, or has a device too narrow for it. */
const NO_IPV6 = [EAFNOSUPPORT, EOPNOTSUPP, EACCES, EINVAL];

/** Node's own streams would change the flags of descriptors that the program is to inherit. */
function fail(message: string, status: number): never {
  writeSync(STANDARD_ERROR, `underpass: ${message}\n`);
  process.exit(status);
}

function must(action: string, code: number): void {
  const advice = {
    [EPERM]: 'this system gives a user namespace no power over its network, so exec needs root',
  };
  if (code !== 0) throw new SystemError(action, code, advice);
}

/** The console is the only neighbour, so each address stands alone and the routes need no next hop. */
function setUpDevice({ mtu, offloads, routes, ...settings }: DeviceSettings): Device {
  const addresses = settings.addresses.map(parseAddress);
  must('bring the loopback device up', bringUpLoopback());
  const device = new Device(DEVICE_NAME, 'tun', new Arena());
  if (offloads) device.enableOffloads();
  omitLinkLocalAddress(device.index);
  must(`bring ${DEVICE_NAME} up`, bringUp(device.index, mtu, QUEUE_LENGTH));

  const versions = new Set<number>();
  for (const address of addresses) {
    const code = addAddress({ address, length: address.length * 8 }, device.index);
    const canDoWithout = versionOf(address) === 6 && addresses.some((other) => versionOf(other) === 4);
    if (canDoWithout && NO_IPV6.includes(code)) continue;
    must(`give ${DEVICE_NAME} the address ${formatAddress(address)}`, code);
    versions.add(versionOf(address));
  }
  for (const prefix of routes.map(parsePrefix).filter(({ address }) => versions.has(versionOf(address)))) {
    must(`add a route to ${formatPrefix(prefix)}`, addRoute('unicast', prefix, device.index));
  }
  return device;
}

const dashes = process.argv.indexOf('--');
const [settings = '', ...routes] = process.argv.slice(2, dashes);
const command = process.argv.slice(dashes + 1);
try {
  const device = setUpDevice({ ...JSON.parse(settings), routes });
  const files = ['/proc/self/ns/net', ...SOCKET_TABLES.filter(existsSync)].map((path) => openSync(path, 'r'));
  sendDescriptors(CHANNEL, [device.fd, ...files]);
  if (readSync(CHANNEL, Buffer.alloc(1)) === 0) process.exit(ExitStatus.failure);
  closeSync(CHANNEL);
} catch (error) {
  fail(describeError(error), ExitStatus.failure);
}
const code = replaceProcess(command);
if (code === ENOENT) fail(`${command[0]}: command not found`, ShellStatus.notFound);
fail(`${command[0]}: ${describeErrno(code)}`, ShellStatus.notRunnable);
