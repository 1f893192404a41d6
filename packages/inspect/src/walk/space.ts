/** The kinds of number by which one layer announces the next. */
export const Space = {
  etherType: 0,
  ipProtocol: 1,
  /** Of LISP-GPE, VXLAN-GPE and NSH. */
  nextProtocol: 2,
  pppProtocol: 3,
  udpPort: 4,
  tcpPort: 5,
} as const;

export type SpaceName = keyof typeof Space;
export type Space = (typeof Space)[SpaceName];
