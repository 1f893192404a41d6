// Loading this module loads koffi, and throws anywhere but on Linux.

export { BatchedUdpSocket } from './batched-udp.ts';
export { Device, type DeviceKind, DeviceQueue } from './device.ts';
export { ErrorQueues, type IcmpError } from './error-queue.ts';
export { byUdpChecksum, mentioningAny, mentioningBoth, REFUSE_ALL } from './filters.ts';
export { Inbox } from './inbox.ts';
export { addressOf, describeErrno, errno, SystemError, type Watch, watch } from './libc.ts';
export { addAddress, listAddresses, removeAddress } from './netlink/addresses.ts';
export {
  bringUp,
  bringUpLoopback,
  type LinkState,
  limitSegments,
  listLinks,
  omitLinkLocalAddress,
  readLink,
  setMacAddress,
  setMtu,
} from './netlink/links.ts';
export {
  type FdbEntry,
  fdbEntriesFor,
  findNeighbour,
  type Neighbour,
  neighbours,
} from './netlink/neighbours.ts';
export { DeviceNews } from './netlink/news.ts';
export {
  addRoute,
  deviceTowards,
  type Route,
  type RouteKind,
  removeRoute,
  routeTowards,
} from './netlink/routes.ts';
export { readOffloads } from './offloads.ts';
export { Outbox } from './outbox.ts';
export { receiveDescriptors, replaceProcess, sendDescriptors, socketPair } from './process.ts';
export { Socket } from './socket.ts';
export { addressLength, anyAddress, versionOf } from './socket-address.ts';
export { ALWAYS_DISCOVER, Generic, Ipv6, ipOptions, NEVER_DISCOVER, Udp } from './socket-options.ts';
export { PacketListener, PacketSender, PacketTap, PacketType, type Tapped } from './whole-packets.ts';
