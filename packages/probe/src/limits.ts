// The bounds that make a run safe on a production node. This file imports nothing, so `--help` can state them.

export const LIMITS = {
  packetsPerSecond: 200,
  packets: 1500,
  /** A run ends within this time. */
  seconds: 15,
  /** Nothing is sent or awaited after this, which leaves time to write the report. */
  testingSeconds: 12,
  /** The capture keeps so many of the run's own packets. Each is captured once on every device that it crosses. */
  recorded: 20_000,
  /** When nothing answers, it also keeps the headers of so many of the tunnel's other packets. */
  overheard: 400,
  hops: 16,
  /** How far into a packet the capture looks for the two addresses. The lesser still covers IPv6 in VXLAN over IPv6. */
  searchedBytes: 192,
  fewestSearchedBytes: 136,
} as const;

/** traceroute's first port, on which nothing is expected to listen. A closed port answers, and disturbs nobody. */
export const CLOSED_PORT = 33_434;
/** A firewall that drops TCP to the closed port often admits one of these. */
export const COMMON_TCP_PORTS = [443, 80, 22] as const;
