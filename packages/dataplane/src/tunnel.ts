import { plainSum } from '@underpass/checksum';
import type { Address } from '@underpass/codecs';
import { ethernet, ip, lisp, Protocol, sameAddress, tcp, udp } from '@underpass/codecs/wire';
import type { DropReason } from './drop-reasons.ts';
import { type GteOptions, GteSender } from './gte/sender.ts';
import type { Packet, PayloadKind } from './packet.ts';
import type { Plane } from './planes/plane.ts';
import { PLANES } from './planes/table.ts';
import type { PlaneName, SiteSettings } from './settings.ts';

export interface TunnelOptions {
  /** The sender's. */
  readonly site: SiteSettings;
  readonly plane: PlaneName;
  /** Two locators of one family. For a compact plane, the addresses of the two prefixes. */
  readonly source: Address;
  readonly destination: Address;
  /** Random 32 bits. A GTE connection's port and sequence numbers, and GUE's fragment ids, come from it. */
  readonly seed: number;
  /** The site's own, if not given. */
  readonly instance?: number;
  /** Of the underlay, counted from the outer IP header. The format's own limit, if not given. */
  readonly mtu?: number;
  /** Whether the receiver has said that it accepts RCO. */
  readonly peerRco?: boolean;
  /** The outer source ports over which flows are spread. All the dynamic ports, if not given. */
  readonly sourcePorts?: readonly number[];
  readonly gte?: GteOptions;
}

const DYNAMIC_PORTS = { first: 0xc000, mask: 0x3fff } as const;
/** The smallest MTU of any IPv4 link (RFC 791), which leaves a fragment 8 bytes after the longest header. */
const MIN_INNER_MTU = 68;

/** One way to one peer on one plane: all that is settled before the first packet. */
export class Tunnel {
  readonly site: SiteSettings;
  readonly plane: Plane;
  readonly instance: number;
  readonly version: number;
  /** The outer source address, and straight after it the destination. Compact planes rewrite them. */
  readonly addresses: DataView;
  readonly addressSum: number;
  readonly outerChecksum: boolean;
  readonly rco: boolean;
  /** Whether the tunnel header depends on the payload, which must then not change after it is written. */
  readonly sealsPayload: boolean;
  /** What the next LISP headers tell the peer. The control plane sets it. */
  readonly signals: lisp.Signals = new lisp.Signals();
  readonly stream: GteSender | undefined;
  /** Path MTU discovery may lower it. */
  mtu: number;
  nextFragmentId: number;
  readonly #outerLength: number;
  readonly #sourcePorts: readonly number[] | undefined;
  readonly #carriesIp: boolean;

  constructor(options: TunnelOptions) {
    const { site, source, destination } = options;
    if (source.length !== destination.length || (source.length !== 4 && source.length !== 16)) {
      throw new RangeError('the two locators of a tunnel must both be IPv4 or both be IPv6');
    }
    this.site = site;
    this.plane = PLANES[options.plane];
    this.version = source.length === 4 ? 4 : 6;
    if (this.plane.omitsInnerChecksum && this.version !== 6) {
      throw new RangeError(`${options.plane} needs IPv6 locator prefixes`);
    }
    this.instance = options.instance ?? site.instance;
    this.addresses = new DataView(Uint8Array.of(...source, ...destination).buffer);
    this.addressSum = plainSum(this.addresses, 0, this.addresses.byteLength);
    this.mtu = Math.min(options.mtu ?? ip.MAX_LENGTH, ip.MAX_LENGTH);
    this.nextFragmentId = options.seed >>> 0;
    this.stream = this.plane.protocol === Protocol.tcp ? new GteSender(options.seed, options.gte) : undefined;
    this.outerChecksum = hasOuterChecksum(this.plane, site, destination);
    this.rco = this.outerChecksum && site.rco && options.peerRco === true;
    this.sealsPayload = this.plane.sealsPayload(site);
    this.#outerLength = ip.headerLength(this.version) + transportLength(this.plane.protocol);
    this.#sourcePorts = options.sourcePorts;
    this.#carriesIp = this.plane.payloads.includes('ipv4');
  }

  /** Why a classified packet must take another plane, if it must. */
  refusal(packet: Packet): DropReason | undefined {
    const kind = this.framing(packet.kind) ? 'ethernet' : packet.kind;
    return this.plane.payloads.includes(kind) ? this.plane.refusal(packet, this) : 'payload-not-carried';
  }

  /** The length of the Ethernet header that this kind of payload gets, if it needs one. */
  framing(kind: PayloadKind): number {
    return !this.#carriesIp && (kind === 'ipv4' || kind === 'ipv6') ? ethernet.HEADER_LENGTH : 0;
  }

  /** How much longer a packet is on the wire, from the outer IP header on. */
  overhead(kind: PayloadKind, remote: boolean): number {
    return this.#outerLength + this.framing(kind) + this.plane.overhead(this, kind, remote);
  }

  /** The longest packet that fits, which for a stream is any. `remote` allows for the RCO option. */
  innerMtu(kind: PayloadKind, remote: boolean = this.rco && this.plane.carriesRemote(this, 0)): number {
    if (this.stream) return ip.MAX_LENGTH + (kind === 'ethernet' ? ethernet.HEADER_LENGTH : 0);
    return Math.max(MIN_INNER_MTU, this.mtu - this.overhead(kind, remote));
  }

  /** A flow keeps one port, so the underlay keeps it on one path. */
  sourcePort(flowHash: number): number {
    const ports = this.#sourcePorts;
    return ports?.[flowHash % ports.length] ?? dynamicPort(flowHash);
  }
}

function dynamicPort(hash: number): number {
  return DYNAMIC_PORTS.first | (hash & DYNAMIC_PORTS.mask);
}

function transportLength(protocol: number): number {
  if (protocol === Protocol.gre) return 0;
  return protocol === Protocol.udp ? udp.HEADER_LENGTH : tcp.HEADER_LENGTH;
}

/** For UDP, the rules of LISP-GPE, section 4.3, serve every plane. */
function hasOuterChecksum(plane: Plane, site: SiteSettings, destination: Address): boolean {
  if (plane.protocol === Protocol.gre) return site.greChecksum;
  if (plane.protocol === Protocol.tcp || plane.omitsInnerChecksum) return true;
  if (destination.length === 4) return site.udpChecksum;
  return !site.zeroChecksumPeers.some((peer) => sameAddress(peer, destination));
}
