// The rows of the observation tables. They refer to each other, so they share a file.

import type { Cause as ChecksumCause } from '@underpass/inspect';
import type { Address, Mac } from './address.ts';
import { type FlowKind, NONE, type Refusal, type Sighting } from './sighting.ts';
import { Tally } from './tally.ts';

export const NEVER = Number.NEGATIVE_INFINITY;

/** One direction of one tunnel, as one capture saw it. A sender that uses two ports or instances has two. */
export class Direction {
  readonly capture: number;
  /** Its place among the capture's directions, from 1. */
  readonly number: number;
  readonly plane: string;
  readonly from: Address;
  readonly to: Address;
  readonly protocol: number;
  readonly port: number;
  readonly instance: number;
  /** The outer source port and TTL of its first packet. */
  readonly sourcePort: number;
  readonly ttl: number;

  readonly packets: Tally = new Tally();
  /** How many of its packets the capture marks as sent by the capturing host, and as received. */
  sent = 0;
  received = 0;
  /** The device on which its latest packet was seen. */
  device = 0;
  flooded = 0;
  /** Packets whose inner headers the snap length cut off. */
  cutShort = 0;
  overhead = 0;
  /** Some of its records are several tunnel packets in one, which UDP segmentation offload had yet to cut apart. */
  hasBundles = false;
  /** The size on the wire of its largest whole packet. */
  largest = 0;
  zeroChecksums = 0;
  readonly fragments: Tally = new Tally();
  largestFragment = 0;
  /** `fragments` counts first fragments. These are the others, counted only when there are two captures. */
  laterFragments = 0;

  /** When a request that it carried was last answered. That proves that it delivered the request. */
  provenAt: number = NEVER;
  /** The shortest wait for such an answer. The capture that is nearer the sender sees a longer one. */
  quickestAnswer: number = Number.POSITIVE_INFINITY;
  /** The kinds of flow in which requests were answered. */
  readonly answered: Record<FlowKind, number> = { tcp: 0, udp: 0, echo: 0, neighbour: 0, other: 0 };
  /** The size of the largest outer packet that was answered. */
  largestAnswered = 0;
  /** When a request of more than the smallest MTU was last answered. */
  largeProvenAt: number = NEVER;
  /** Requests that are larger than any that was answered. */
  oversized: Oversized[] = [];
  /** How many answers it carried. Nothing in them shows that they arrived. */
  answers = 0;
  /** It carried both a request and its answer, as a traffic mirror does. */
  carriesBothSides = false;

  /** The ICMP errors that quote its outer packets, and those that quote its inner ones. */
  readonly outerErrors: Errors[] = [];
  readonly innerErrors: Errors[] = [];
  readonly badChecksums: Map<ChecksumCause, Tally> = new Map();
  seeds = 0;
  /** Packets that were wrapped more than once for the same endpoint. */
  readonly rewrapped: Tally = new Tally();
  mostWraps = 1;
  /** Packets that came round again and again. */
  readonly circling: Tally = new Tally();
  /** Further copies of a packet on the same device. */
  readonly repeats: Tally = new Tally();
  /** Those, and packets that merely look the same, as two datagrams with one payload do in IPv6. */
  readonly lookalikes: Tally = new Tally();

  /** Its TCP connections make progress, yet the capture holds none of their answers. */
  isOneSided = false;

  /** With two captures: the same packets, as the other capture saw them. */
  twin: Direction | undefined;
  /** With two captures, if this one was taken at the sending end and the other at the receiving end. */
  delivery: Delivery | undefined;

  constructor(capture: number, number: number, { tunnel }: Pick<Sighting, 'tunnel'>) {
    this.capture = capture;
    this.number = number;
    this.plane = tunnel.plane;
    this.from = tunnel.source.keep();
    this.to = tunnel.destination.keep();
    this.protocol = tunnel.protocol;
    this.port = tunnel.port;
    this.instance = tunnel.instance;
    this.sourcePort = tunnel.sourcePort;
    this.ttl = tunnel.ttl;
  }

  /** Whether the rest of each fragmented packet followed its first fragment. */
  get hasAllFragments(): boolean {
    return this.laterFragments >= this.fragments.count;
  }

  get isProven(): boolean {
    return this.provenAt > NEVER;
  }
}

/** What a finding and its commands must know of a direction. `probe` can supply this much without a capture. */
export type Route = Pick<Direction, 'from' | 'to' | 'plane' | 'protocol' | 'port' | 'overhead'>;

export interface Oversized {
  readonly size: number;
  readonly stream: Stream;
  readonly packet: number;
  readonly time: number;
}

/** The ICMP errors of one kind from one sender. */
export interface Errors {
  readonly refusal: Refusal;
  readonly reporter: Address;
  /** Where the first quoted packet was going. For an inner error, these tell one service from another. */
  readonly target: Address;
  readonly protocol: number;
  readonly port: number;
  readonly mtu: number;
  readonly tally: Tally;
  /** How many times they came anew, when the sender had already had the time to react to an earlier one. */
  rounds: number;
}

/** What became of one direction's packets, going by the capture at its other end. */
export class Delivery {
  /** Packets that the other capture holds, floods included. */
  arrived = 0;
  /** Unicast packets that were sent while both captures ran, and those of them that did not arrive. */
  watched = 0;
  readonly lost: Tally = new Tally();
  /** How many unbroken runs the lost packets form. */
  lossRuns = 0;
  readonly lostBySize: Map<number, Tally> = new Map();
  largestArrived = 0;
  /** Whether any lost packet was a fragment. */
  losesFragments = false;
  readonly bySourcePort: Map<number, PortRecord> = new Map();
  /** What was sent after the last packet that arrived, whether or not the other capture still ran. */
  tail: Tally = new Tally();
  /** When that last packet was sent, and the seconds between it and the first of the tail. */
  lastArrival = 0;
  pauseBeforeTail = 0;
  /** Packets that arrived after a later packet of their own flow, and the most by which one was overtaken. */
  readonly late: Tally = new Tally();
  longestLateness = 0;
}

/** How the packets from one outer source port fared. */
export interface PortRecord {
  sent: number;
  lost: number;
  readonly firstPacket: number;
}

/** A conversation between two inner addresses and ports, in one capture. */
export class Flow {
  readonly kind: FlowKind;
  readonly protocol: number;
  /** Side 0 is the sender of the first packet that was seen, and side 1 is its peer. */
  readonly host0: Address;
  readonly host1: Address;
  readonly port0: number;
  readonly port1: number;
  /** For the flow table: a hash of each side, and the next flow with the same key. */
  readonly hash0: number;
  readonly hash1: number;
  collision: Flow | undefined;

  /** The first of a linked list. */
  streams: Stream | undefined;
  lastTime = 0;
  lastPacket = 0;
  /** The smaller of the segment sizes that its SYNs offered, or 0. */
  mss = 0;
  wasAnswered = false;
  /** The longest silence after which it still worked. */
  longestPause = 0;
  /** Set while it has spoken again after a silence, and has had no ordinary reply. */
  resumption: Resumption | undefined;
  /** The latest resumption that took several packets before the other side spoke. */
  slowResumption: Resumption | undefined;

  constructor({ flow, time }: Sighting, hash0: number, hash1: number) {
    this.kind = flow.kind;
    this.protocol = flow.protocol;
    this.host0 = flow.source.keep();
    this.host1 = flow.destination.keep();
    this.port0 = flow.sourcePort;
    this.port1 = flow.destinationPort;
    this.hash0 = hash0;
    this.hash1 = hash1;
    this.lastTime = time;
  }
}

export interface Resumption {
  /** The packets that broke the silence. */
  stream: Stream;
  sent: Tally;
  readonly pause: number;
  readonly packetBefore: number;
  /** Set if they drew a TCP reset or an ICMP error. */
  refusal?: { readonly packet: number; readonly ttl: number; readonly isReset: boolean };
}

/** The packets of one flow that go one way, either through one direction of a tunnel or bare on one device. */
export class Stream {
  readonly flow: Flow;
  readonly side: 0 | 1;
  readonly direction: Direction | undefined;
  readonly device: number;
  readonly heading: 'in' | 'out' | undefined;
  /** The flow is the TCP connection that carries the tunnel. */
  readonly isCarrier: boolean;
  next: Stream | undefined;

  packets = 0;
  readonly firstPacket: number;
  readonly firstTime: number;
  lastPacket = 0;
  lastTime = 0;
  /** Of its first packet. */
  readonly ttl: number;
  /** Of its latest packet. */
  sourceMac: Mac = 0;
  destinationMac: Mac = 0;
  /** The outer source port, or NONE if there is none or it changed. */
  sourcePort: number;
  isFlooded = false;
  isForOtherHost = false;
  badChecksums = 0;
  seeds = 0;

  requests = 0;
  /** How many times its requests were answered, by a reply or by an ICMP error. */
  answered = 0;
  answeredAt: number = NEVER;
  /** How many ICMP errors came back. Their senders limit their rate, so they are fewer than the requests. */
  errors = 0;
  /** How many were answered before the first that was not. */
  cleanStart: number | undefined;
  /** How many of its packets answered a request. */
  answers = 0;
  /** The requests that still wait for an answer: when the first was sent, and the size of that one. */
  waiting = 0;
  waitingSince = 0;
  waitingSize = 0;
  /** The requests that were sent since the peer was last heard at all. Of TCP, only SYNs and repeats count. */
  ignored = 0;
  ignoredSince = 0;
  firstIgnored = 0;
  /** Echoes that came after one with a higher sequence number, and TCP segments that were sent again. */
  late = 0;
  resent = 0;
  /** The sequence number after the highest that it sent, and the one that an answer must acknowledge. */
  nextSequence = 0;
  awaited = 0;
  /** The last acknowledgment number that it sent. */
  acknowledgment = 0;
  hasSyn = false;
  /** It has opened a connection or sent data, and its acknowledgment number has moved on, so it hears its peer. */
  hearsPeer = false;
  /** The TTL of its TCP reset, or 0. */
  resetTtl = 0;
  /** TCP data that the capture never saw, and that the receiver has not acknowledged. */
  gap:
    | { readonly start: number; readonly length: number; readonly packet: number; readonly time: number }
    | undefined;

  constructor(flow: Flow, side: 0 | 1, direction: Direction | undefined, sighting: Sighting) {
    this.flow = flow;
    this.side = side;
    this.direction = direction;
    this.device = sighting.device;
    this.heading = sighting.heading;
    this.isCarrier = direction !== undefined && sighting.tunnel.isCarrier;
    this.firstPacket = sighting.packet;
    this.firstTime = sighting.time;
    this.ttl = sighting.flow.ttl;
    this.sourcePort = direction ? sighting.tunnel.sourcePort : NONE;
  }

  get source(): Address {
    return this.side === 0 ? this.flow.host0 : this.flow.host1;
  }

  get target(): Address {
    return this.side === 0 ? this.flow.host1 : this.flow.host0;
  }

  get targetPort(): number {
    return this.side === 0 ? this.flow.port1 : this.flow.port0;
  }

  /** The other streams of its flow that go the same way, in the order in which they began. */
  copies(): Stream[] {
    return streamsOf(this.flow).filter((other) => other.side === this.side && other !== this);
  }

  /** The streams of its flow that go the other way. */
  opposites(): Stream[] {
    return streamsOf(this.flow).filter((other) => other.side !== this.side);
  }
}

export function streamsOf(flow: Flow): Stream[] {
  const streams = [];
  for (let stream = flow.streams; stream; stream = stream.next) streams.push(stream);
  return streams.reverse();
}
