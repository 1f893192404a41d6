// What `probe` observes besides its capture: the node's tables, and the fate of each request that it sent.
// It is plain JSON, and the report of `probe` includes it.

/** The way from the node to one inner address. A part is absent if the way has none, or ends before it. */
export interface NodeState {
  readonly target: string;
  /** The node's own address, from which the tests were sent. */
  readonly source?: string | undefined;
  readonly route?: RouteState | undefined;
  readonly bridge?: BridgeState | undefined;
  readonly neighbour?: NeighbourState | undefined;
  readonly tunnel?: TunnelState | undefined;
  readonly fdb?: FdbState | undefined;
  readonly endpoint?: EndpointState | undefined;
  /** The route to the endpoint. It is `missing` if the node has none, and absent if it could not be read. */
  readonly underlay?: UnderlayState | 'missing' | undefined;
  /** The node's tunnel devices, if the way leads through none of them. */
  readonly bypassed: readonly BypassedTunnel[];
  /** Absent if nothing was sent. */
  readonly measured?: Measured | undefined;
}

export interface DeviceState {
  readonly name: string;
  /** As `ip link add` names it. It is empty for hardware. */
  readonly kind: string;
  readonly state: 'up' | 'down' | 'no-carrier';
  readonly mtu: number;
  /** The settings that matter to a tunnel, by their names in `ethtool -k`. */
  readonly offloads?: Readonly<Record<string, boolean>> | undefined;
}

export interface RouteState {
  readonly prefix: string;
  /** The address is the node's own. */
  readonly isLocal: boolean;
  readonly gateway?: string | undefined;
  readonly device: DeviceState;
  /** The route's own MTU if it has one, or else its device's. */
  readonly mtu: number;
}

export interface UnderlayState extends RouteState {
  /** A lower MTU that the kernel has learnt from an ICMP error. */
  readonly learntMtu?: number | undefined;
  readonly leadsIntoTunnel: boolean;
  /** That of the gateway, or of the endpoint if it is on the link. */
  readonly neighbour?: NeighbourState | undefined;
}

export interface BridgeState {
  readonly device: DeviceState;
  /** Where it has learnt the next hop to be. Otherwise it floods. */
  readonly port?: string | undefined;
  /** Its ports that have a larger MTU than the tunnel device. */
  readonly widerPorts: readonly string[];
}

export interface NeighbourState {
  readonly address: string;
  /** The device whose table the entry is in, or should be in. */
  readonly device: string;
  readonly state: 'permanent' | 'learnt' | 'incomplete' | 'failed' | 'missing';
  readonly mac?: string | undefined;
}

export interface TunnelState {
  readonly device: DeviceState;
  /**
   * What chooses the endpoint.
   * - `kernel`: the device's own settings and FDB.
   * - `external`: a route, an eBPF program or Open vSwitch, for each packet.
   * - `unread`: the program behind a TUN or TAP device, or a driver whose settings `probe` does not read.
   */
  readonly driver: 'kernel' | 'external' | 'unread';
  readonly plane?: string | undefined;
  readonly instance?: number | undefined;
  readonly port?: number | undefined;
  /** The device answers ARP from its own neighbour table, and floods no request. */
  readonly isProxy: boolean;
  /** The longest inner IP packet that the route and the devices let into it. */
  readonly mtu: number;
}

export interface FdbState {
  /** `own`: the next hop's MAC address has an entry. `flood`: only the entry for unknown addresses applies. */
  readonly entry: 'own' | 'flood' | 'missing';
  readonly endpoints: readonly string[];
}

export interface EndpointState {
  readonly address: string;
  /** The node's own endpoint. */
  readonly local?: string | undefined;
  readonly learntFrom: 'tables' | 'packets';
  /** How much longer an outer IP packet is than the inner one. */
  readonly overhead?: number | undefined;
}

export interface BypassedTunnel {
  readonly device: DeviceState;
  /** Its own address or a permanent neighbour, if that is so near the target that they seem to share an overlay. */
  readonly nearby?: string | undefined;
  readonly isNeighbour: boolean;
}

export interface Count {
  readonly sent: number;
  readonly answered: number;
  /** The first few unanswered requests, by their numbers in the capture. */
  readonly packets: readonly number[];
}

/** Some of the requests, with the first few of their numbers in the capture. */
export interface Share {
  readonly count: number;
  readonly of: number;
  readonly packets: readonly number[];
}

/** The way in which packets fail, as far as one end can tell. */
export type Heading = 'out' | 'back' | 'unknown';

export interface Measured {
  /** Packets could be made and captured. Without that, only the kernel's own TCP and UDP were tried. */
  readonly isWatched: boolean;
  /** Requests that were seen to leave in a tunnel, and tunnel packets that came back for them. */
  readonly left: number;
  readonly returned: number;
  /** The first answer that came back in the tunnel, and did not come out of it for this host. */
  readonly undelivered?: Undelivered | undefined;
  /** Requests with finished checksums. */
  readonly echo: Count;
  readonly tcp: Count;
  readonly udp: Count;
  /** Requests from ordinary sockets, whose checksums the kernel leaves to the devices. */
  readonly kernelTcp: Count;
  readonly kernelUdp: Count;
  /** Those did reach a device with their checksums unfinished. */
  readonly isOffloaded: boolean;
  /** Whether the target answered any request at all, and how soon. */
  readonly isAnswered: boolean;
  /** It answered none, although it was given all its chances. A run that is cut short shows neither. */
  readonly isSilent: boolean;
  readonly roundTripMs?: number | undefined;
  /** Whether the endpoint answers a ping outside the tunnel. */
  readonly endpointAnswers?: boolean | undefined;
  readonly size?: SizeResult | undefined;
  readonly spread?: SpreadResult | undefined;
  /** Of a series on one flow, those that were answered after a later one. */
  readonly overtaken?: Share | undefined;
  readonly answeredTwice: Share;
  /** The rest is measured only if the target is silent. A request with a TTL of 1 expired at this address. */
  readonly farNode?: string | undefined;
  /** What the next hop gave as its MAC address, when it was asked through the tunnel. */
  readonly nextHopMac?: string | undefined;
  readonly trace?: readonly Hop[] | undefined;
  /** A copy of an unanswered outer packet was answered once its UDP checksum was finished, or on this other port. */
  readonly cure?: { readonly checksum: 'zero' | 'unfinished' } | { readonly port: number } | undefined;
}

export interface Undelivered {
  readonly from: string;
  readonly port?: number | undefined;
  readonly instance?: number | undefined;
}

/** Lengths of inner IP packets. */
export interface SizeResult {
  /** An echo is as long on the way back. TCP tests only the way out. */
  readonly by: 'echo' | 'tcp';
  readonly passed: number;
  /** The shortest that failed. It is absent if the longest that the tunnel takes has passed. */
  readonly failed?: number | undefined;
  readonly heading: Heading;
  /** A host beyond the tunnel refused the longer packets with an ICMP error, so senders can adapt. */
  readonly reportedBy?: string | undefined;
  readonly packets: readonly number[];
}

export interface SpreadResult {
  readonly by: 'echo' | 'tcp';
  /** Each flow keeps to one outer source port. */
  readonly flows: readonly (Count & { readonly sourcePort?: number | undefined })[];
  readonly heading: Heading;
  /** The target may have limited its rate of answers, so what is missing need not have been lost. */
  readonly mayBeRationed: boolean;
}

/** Who reported that a packet's TTL had run out, for a tunnel packet and for a ping to the endpoint. */
export interface Hop {
  readonly ttl: number;
  readonly tunnel?: string | undefined;
  /** It is the endpoint itself once the ping gets there. */
  readonly ping?: string | undefined;
}
