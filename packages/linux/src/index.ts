// Loading this module loads koffi, and throws anywhere but on Linux.

export { Device, type DeviceKind, DeviceQueue } from './device.ts';
export { ErrorQueues, type IcmpError } from './error-queue.ts';
export { byUdpChecksum, REFUSE_ALL } from './filters.ts';
export { Inbox } from './inbox.ts';
export { addressOf, describeErrno, errno, SystemError, type Watch, watch } from './libc.ts';
export {
  addAddress,
  addRoute,
  bringUp,
  bringUpLoopback,
  DeviceNews,
  deviceTowards,
  type LinkState,
  limitSegments,
  omitLinkLocalAddress,
  type RouteKind,
  readLink,
  removeAddress,
  removeRoute,
  setMacAddress,
  setMtu,
} from './netlink.ts';
export { Outbox } from './outbox.ts';
export { receiveDescriptors, replaceProcess, sendDescriptors, socketPair } from './process.ts';
export { Socket } from './socket.ts';
export { addressLength, anyAddress, versionOf } from './socket-address.ts';
export { ALWAYS_DISCOVER, Generic, Ipv6, ipOptions, NEVER_DISCOVER, Udp } from './socket-options.ts';
export { PacketSender, PacketTap, type Tapped } from './whole-packets.ts';
