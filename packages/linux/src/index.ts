// Loading this module loads koffi, and throws anywhere but on Linux.

export { Device, type DeviceKind, DeviceQueue } from './device.ts';
export { Inbox } from './inbox.ts';
export { addressOf, describeErrno, errno, SystemError, type Watch, watch } from './libc.ts';
export {
  addAddress,
  addRoute,
  bringUp,
  bringUpLoopback,
  deviceTowards,
  limitSegments,
  omitLinkLocalAddress,
} from './netlink.ts';
export { Outbox } from './outbox.ts';
export { receiveDescriptors, replaceProcess, sendDescriptors, socketPair } from './process.ts';
export { Socket } from './socket.ts';
export { addressLength, anyAddress, versionOf } from './socket-address.ts';
export { ALWAYS_DISCOVER, Generic, Ipv6, ipOptions, Udp } from './socket-options.ts';
