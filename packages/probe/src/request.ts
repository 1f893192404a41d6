import type { Address } from '@underpass/codecs';
import type { Count, Share } from '@underpass/diagnose';
import type { PacketSender } from '@underpass/linux';
import type { Sighting } from './sighting.ts';

/** How many packets a piece of evidence lists. */
const LISTED = 5;

export type Kind = 'echo' | 'tcp' | 'udp';

/** A socket whose packets all take one outer source port, and so one path through the underlay. */
export interface Flow {
  readonly sender: PacketSender;
  readonly source: Address;
  readonly destination: Address;
  /** Its inner source ports, which are bound so that no other program is given them. */
  readonly tcpPort: number;
  readonly udpPort: number;
}

/** One packet that asks for an answer, and what became of it. */
export interface Request {
  readonly kind: Kind;
  readonly destination: Address;
  readonly sourcePort: number;
  readonly port: number;
  /** Absent for UDP, and for a packet of the kernel's making, which is alone on its source port. */
  readonly sequence?: number | undefined;
  /** Of the IP packet. */
  readonly length: number;
  readonly flow?: Flow;
  readonly sentAt: number;
  /** Its number in the capture, on the last device on which it was seen. */
  packet?: number | undefined;
  /** The kernel had left its checksum to a device, on at least one of those that it crossed. */
  wasUnfinished?: boolean;
  /** The packet as it left in a tunnel. */
  wrapped?: Sighting;
  /** `reset` and `reply` come from TCP or an application. `refusal` is an ICMP error from the destination itself. */
  answer?: 'reply' | 'reset' | 'refusal';
  /** Its answer, as that was seen while still in the tunnel. */
  returned?: Sighting;
  roundTripMs?: number;
  /** Where the answer was first seen out of the tunnel, and how far into the capture. */
  arrival?: { readonly device: number; readonly place: number };
  isAnsweredTwice?: boolean;
  /** The router at which its TTL ran out. */
  expiredAt?: Address;
  /** A host beyond the tunnel that found it too long. */
  tooBigFor?: Address;
}

export const isAnswered = ({ answer }: Request): boolean => answer !== undefined;

/** A refusal shows that the target is there, but hosts send too few of them to measure anything by. */
export const isRepliedTo = ({ answer }: Request): boolean => answer === 'reply' || answer === 'reset';

export function packetsOf(requests: readonly Request[]): number[] {
  return requests.flatMap(({ packet }) => packet ?? []).slice(0, LISTED);
}

export function shareOf(some: readonly Request[], all: readonly Request[]): Share {
  return { count: some.length, of: all.length, packets: packetsOf(some) };
}

export function countOf(requests: readonly Request[]): Count {
  const lost = requests.filter((request) => !isAnswered(request));
  return { sent: requests.length, answered: requests.length - lost.length, packets: packetsOf(lost) };
}
