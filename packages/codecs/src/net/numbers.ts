// Assigned numbers that more than one format uses.

export const Protocol = {
  hopByHop: 0,
  icmp: 1,
  ipv4: 4,
  tcp: 6,
  udp: 17,
  ipv6: 41,
  routing: 43,
  fragment: 44,
  gre: 47,
  authentication: 51,
  icmpv6: 58,
  none: 59,
  destinationOptions: 60,
  etherIp: 97,
  sctp: 132,
} as const;

export const EtherType = {
  ipv4: 0x0800,
  arp: 0x0806,
  ethernet: 0x6558,
  vlan: 0x8100,
  ipv6: 0x86dd,
  serviceVlan: 0x88a8,
  zeroPass: 0x88b5,
  zeroPassIpv6: 0x88b6,
  nsh: 0x894f,
} as const;

/** The kinds of number by which one layer announces the next. */
export const Space = {
  etherType: 0,
  ipProtocol: 1,
  /** The "next protocol" of LISP-GPE, VXLAN-GPE and NSH. */
  nextProtocol: 2,
  pppProtocol: 3,
  udpPort: 4,
  tcpPort: 5,
} as const;

export type SpaceName = keyof typeof Space;
export type Space = (typeof Space)[SpaceName];

/** The ports of the data planes are in `tunnels/table.ts`. */
export const LISP_CONTROL_PORT: number = 4342;
