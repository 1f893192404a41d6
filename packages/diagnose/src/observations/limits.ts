/** The size of each table, for one capture. The manual's page of limits lists them. */
export const LIMITS = {
  /** Directions of tunnels. */
  directions: 20_000,
  flows: 32_000,
  /** The devices and tunnel directions on which one flow is followed. A broadcast takes one for each peer. */
  streamsOfFlow: 64,
  /** The kinds and senders of ICMP errors that are told apart in one direction. */
  errorsOfDirection: 32,
} as const;

export type Table = keyof typeof LIMITS;
