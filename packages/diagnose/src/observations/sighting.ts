// One packet as the observation tables see it. `reading/` fills one such object again and again.

import type { Cause as ChecksumCause } from '@underpass/inspect';
import { AddressReader, type Mac } from './address.ts';

export const NONE = -1;

/** `neighbour` is ARP or IPv6 neighbour discovery. `other` is whatever has no requests and answers that we know. */
export type FlowKind = 'tcp' | 'udp' | 'echo' | 'neighbour' | 'other';

/** The headers that say which conversation a packet belongs to, and what it says there. */
export class FlowHeaders {
  /** False if the packet has no such headers, or if the snap length cut them off. */
  isRead = false;
  kind: FlowKind = 'other';
  protocol = 0;
  /** A neighbour request counts as sent to the address that it asks about. */
  readonly source: AddressReader = new AddressReader();
  readonly destination: AddressReader = new AddressReader();
  /** An echo has its identifier in both. */
  sourcePort = 0;
  destinationPort = 0;
  ttl = 0;
  /** The length of the IP packet. */
  size = 0;
  /** For an echo or a neighbour message. */
  isRequest = false;
  /** TCP's flags, or NONE if the snap length cut off too much of its header. */
  flags = 0;
  /** Of TCP or of an echo. */
  sequence = 0;
  acknowledgment = 0;
  /** How many bytes follow the TCP header. */
  dataLength = 0;
  optionsLength = 0;
  /** The segment size that a SYN offers, or 0. */
  mss = 0;
}

/** The outer headers. */
export class TunnelHeaders {
  plane = '';
  readonly source: AddressReader = new AddressReader();
  readonly destination: AddressReader = new AddressReader();
  protocol = 0;
  /** The destination port, or NONE. On TCP it is the server's port, in both directions. */
  port: number = NONE;
  sourcePort: number = NONE;
  instance: number = NONE;
  ttl = 0;
  /** The length of the outer IP packet. A first fragment has that of its whole datagram, where UDP tells it. */
  size = 0;
  /** The length of this fragment, or 0 if the outer packet is whole. */
  fragmentSize = 0;
  /** How much longer the outer IP packet is than the inner one, or 0 if the inner one was not read. */
  overhead = 0;
  hasZeroChecksum = false;
  /** How many times the packet is wrapped for the same endpoint. It is 1 unless there is a loop. */
  wraps = 1;
  sourceMac: Mac = 0;
  destinationMac: Mac = 0;
  /** The inner packet is a broadcast or a multicast. */
  isFlooded = false;
  /** The packet is a segment of the TCP connection that carries the tunnel, and the flow is that connection. */
  isCarrier = false;
  /** The packet is a message that such a connection carried. */
  isMessage = false;
}

/** What an ICMP error means, with the codes of both IP versions merged. */
export type Refusal = 'too-big' | 'port' | 'protocol' | 'prohibited' | 'network' | 'host' | 'time-exceeded';

export class Sighting {
  /** Its record's number, from 1. */
  packet = 0;
  /** In seconds after the capture's first record. */
  time = 0;
  device = 0;
  /** Whether the capturing host received or sent it, where the capture says. */
  heading: 'in' | 'out' | undefined;
  /** The capture may hold several devices, and does not say which is which. */
  isDeviceUnknown = false;
  /** The capturing host's kernel saw that the frame was addressed to another MAC address than its own. */
  isForOtherHost = false;

  /** The snap length cut it short. */
  isCut = false;

  isTunnelled = false;
  readonly tunnel: TunnelHeaders = new TunnelHeaders();
  /** How many more tunnels lie inside `tunnel`. A packet is sighted once for each of its tunnels. */
  level = 0;
  /** The innermost headers. */
  readonly flow: FlowHeaders = new FlowHeaders();
  /** A hash of those bytes of the inner packet that no hop changes. */
  fingerprint = 0;
  /** Whether two packets with this fingerprint must be copies of one packet. */
  isUnique = false;
  /** It is a copy of a packet that this device saw a moment ago. The capture's table sets this. */
  isRepeat = false;

  badChecksum: ChecksumCause | undefined;
  /** The inner checksum holds only the seed that a sender leaves for its NIC. */
  hasSeed = false;

  /** Set if the innermost packet is an ICMP error. */
  refusal: Refusal | undefined;
  reportedMtu = 0;
  readonly quoted: FlowHeaders = new FlowHeaders();
  /** Set if the quotation is long enough to show a tunnel header. */
  quotedPlane: string | undefined;
  quotedInstance: number = NONE;
}
