// The one object that the command line, the REST API, the page and the library all show. It is plain JSON.

export const VERDICTS = ['healthy', 'faulty', 'unknown'] as const;
export type Verdict = (typeof VERDICTS)[number];

/**
 * - `sure`: the packets show the fault itself.
 * - `likely`: they show its effects, and another cause would be unusual.
 * - `possible`: they fit this cause and some others. The next step tells them apart.
 */
export const CONFIDENCES = ['sure', 'likely', 'possible'] as const;
export type Confidence = (typeof CONFIDENCES)[number];

/**
 * Where a fault lies, for packets that go from one tunnel endpoint to the other: at the sending endpoint, in the
 * network between the two, at the receiving endpoint, or beyond it among the hosts that it serves.
 */
export const SPOTS = ['sender', 'path', 'receiver', 'beyond', 'unknown'] as const;
export type Spot = (typeof SPOTS)[number];

/**
 * - `answered`: a request went through the tunnel, and so did its answer.
 * - `faulty`: a finding concerns it.
 * - `flooding`: it carried only broadcasts and their like, which need no answer.
 * - `mirror`: it carries copies of other traffic to an analyser.
 * - `unproven`: nothing shows whether it works.
 */
export const TUNNEL_STATES = ['answered', 'faulty', 'flooding', 'mirror', 'unproven'] as const;
export type TunnelState = (typeof TUNNEL_STATES)[number];

export interface Report {
  readonly verdict: Verdict;
  /** The verdict in a sentence. */
  readonly summary: string;
  /** In the order in which they were given. */
  readonly captures: readonly CaptureReport[];
  /** Those with a finding come first. */
  readonly tunnels: readonly TunnelReport[];
  /** The one that explains the most comes first. */
  readonly findings: readonly Finding[];
  /** What is worth knowing but does no harm. */
  readonly notes: readonly string[];
  /** What to capture, if the captures leave something open. */
  readonly steps: readonly Step[];
  /** The tables that reached their limit. A note says what each one left out. */
  readonly overflowed: readonly string[];
}

export interface CaptureReport {
  readonly name: string;
  readonly packets: number;
  /** How many of them are tunnel packets. */
  readonly tunnelled: number;
  /** From its first packet to its last. */
  readonly seconds: number;
  /** The tunnel endpoint at or near which it was taken, if the packets show that. */
  readonly at?: string;
}

/** All that passes between two endpoints on one plane. */
export interface TunnelReport {
  readonly plane: string;
  /** The outer addresses. */
  readonly ends: readonly [string, string];
  readonly state: TunnelState;
  /** One for each sender, destination port and instance. */
  readonly directions: readonly DirectionReport[];
}

export interface DirectionReport {
  readonly from: string;
  readonly to: string;
  /** The destination port, on a plane that has one. */
  readonly port?: number;
  /** The VNI, LISP instance or GRE key, if the header holds one. */
  readonly instance?: number;
  readonly packets: number;
  /** With a capture at each end: how many of them were sent while both ran, and did not arrive. */
  readonly lost?: number;
}

export interface Finding {
  /** One of `CAUSE_NAMES`. */
  readonly cause: string;
  readonly confidence: Confidence;
  /** What is wrong, and where. */
  readonly summary: string;
  readonly place: Place;
  /** The packets that prove it. */
  readonly evidence: readonly Evidence[];
  /** What would be findings of their own, if this one did not explain them. */
  readonly symptoms: readonly Symptom[];
  /** What to do next. */
  readonly steps: readonly Step[];
  /** The same steps as one text. */
  readonly next: string;
  /** For `mtu`: the largest outer IP packet known to pass, or what an ICMP error reports. */
  readonly mtu?: number;
  /** For `mtu`: the MTU to give the tunnel device. */
  readonly overlayMtu?: number;
  /** For `loss`, `reordering`, `duplication` and `bad-path`: the share of packets, from 0 to 1. */
  readonly rate?: number;
}

export interface Place {
  /** An index into `tunnels`. It is absent if the packets were captured outside any tunnel. */
  readonly tunnel?: number;
  /** The direction that fails. */
  readonly from: string;
  readonly to: string;
  readonly at: Spot;
  /** The router or host that gave itself away, as by an ICMP error. */
  readonly address?: string;
  /** The device on which the packets were last seen, in a capture of several. */
  readonly device?: string;
}

export interface Evidence {
  /** An index into `captures`. */
  readonly capture: number;
  /** The first few packets' numbers in that capture, counted from 1 as Wireshark does. */
  readonly packets: readonly number[];
  /** What those packets are. */
  readonly shows: string;
}

export interface Symptom {
  readonly cause: string;
  readonly summary: string;
}

export interface Step {
  readonly text: string;
  /** For a shell. Words in capitals, such as DEV, stand for what a capture cannot show. */
  readonly command?: string;
}
