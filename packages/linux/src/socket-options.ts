// The numbers of socket(7), ip(7), ipv6(7) and udp(7). Ancillary messages are named by the same pairs.

export interface SocketOption {
  readonly level: number;
  readonly name: number;
}

const atLevel =
  (level: number) =>
  (name: number): SocketOption => ({ level, name });

const socket = atLevel(1);
const ipv4 = atLevel(0);
const ipv6 = atLevel(41);
const udp = atLevel(17);

export const Generic = {
  reuseAddress: socket(2),
  sendBuffer: socket(7),
  receiveBuffer: socket(8),
  reusePort: socket(15),
  filter: socket(26),
  forceSendBuffer: socket(32),
  forceReceiveBuffer: socket(33),
  reusePortFilter: socket(51),
  timestamps: socket(35),
  memoryInfo: socket(55),
} as const;

export const Udp = { acceptZeroChecksum6: udp(102), segment: udp(103), gro: udp(104) } as const;

const Ipv4 = {
  trafficClass: ipv4(1),
  ttl: ipv4(2),
  packetInfo: ipv4(8),
  mtuDiscovery: ipv4(10),
  receiveErrors: ipv4(11),
  receiveTtl: ipv4(12),
  receiveTrafficClass: ipv4(13),
  mtu: ipv4(14),
} as const;

export const Ipv6 = {
  trafficClass: ipv6(67),
  ttl: ipv6(52),
  packetInfo: ipv6(50),
  mtuDiscovery: ipv6(23),
  receiveErrors: ipv6(25),
  receiveTtl: ipv6(51),
  receiveTrafficClass: ipv6(66),
  mtu: ipv6(24),
  only: ipv6(26),
  receivePacketInfo: ipv6(49),
  freeBind: ipv6(78),
} as const;

/** For `mtuDiscovery`: never fragment, and refuse what exceeds the path's MTU. */
export const ALWAYS_DISCOVER = 2;
/** For `mtuDiscovery`: fragment what exceeds it. */
export const NEVER_DISCOVER = 0;

/** For `mtuDiscovery`: never fragment, but send what exceeds the path's MTU as it is known so far. */
export const PROBE_PATH = 3;

export function ipOptions(version: number): typeof Ipv4 | typeof Ipv6 {
  return version === 4 ? Ipv4 : Ipv6;
}
