import type { Lab } from './lab.ts';
import type { Layout, Plan } from './plan.ts';

/** How many conversations of each kind a pod starts. `traffic.py` describes them. */
export type Mix = Record<string, number>;

export interface Case {
  name: string;
  /** The first cause that captures of both nodes should give, or null if the overlay is healthy. */
  cause: string | null;
  /** Other causes that describe the same packets truthfully. */
  alsoRight?: string[];
  /** For an MTU fault, the largest outer IP packet that the path carries. */
  mtu?: number;
  /** The values that the layout may take, where the case cannot have them all. */
  needs?: { [Key in keyof Layout]?: Layout[Key][] };
  /** The fault shows only in a capture of all devices. */
  needsAny?: boolean;
  /** Every conversation may still be answered, as after a retransmission. */
  survivable?: boolean;
  /** Pods on both nodes start conversations. Otherwise only a's pod does. */
  bothSend?: boolean;
  mix?: Mix;
  /** Changes what the nodes will be told about themselves and each other. */
  plan?(plan: Plan): void;
  /** Changes the network once it stands. */
  apply?(lab: Lab): unknown;
  /** Runs before the captures start. */
  beforeCapture?(lab: Lab): unknown;
  /** Replaces the ordinary traffic. It gives the results of `lab.converse`. */
  traffic?(lab: Lab): Promise<object[]>;
  /** The captures' clocks are moved on during the traffic's silence, as if it had lasted this much longer. */
  longerSilenceSeconds?: number;
}

export const KERNEL: Case['needs'] = { plane: ['kernel'] };
export const ROUTED: Case['needs'] = { mode: ['routed'] };
export const FLANNEL: Case['needs'] = { ...KERNEL, ...ROUTED };
export const BRIDGED: Case['needs'] = { ...KERNEL, mode: ['bridged'] };
export const OVER_UDP: Case['needs'] = { plane: ['kernel', 'geneve', 'gue', 'lisp', 'vxlan-gpe', 'vxlan'] };
