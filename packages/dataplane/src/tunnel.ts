import { plainSum } from '@underpass/checksum';
import type { Address } from '@underpass/codecs';
import { ethernet, ip, lisp, type Plane, Protocol, sameAddress, tcp, udp } from '@underpass/codecs/wire';
import { finalMix } from './classify.ts';
import type { DropReason } from './drop-reasons.ts';
import { type GteOptions, GteSender } from './gte/sender.ts';
import type { Packet, PayloadKind } from './packet.ts';
import type { PlaneEntry, TunnelView } from './planes/entry.ts';
import { gueHeaderLength } from './planes/gue/send.ts';
import { portOf } from './planes/ports.ts';
import { PLANES } from './planes/table.ts';
import type { PlaneName, SiteSettings } from './settings.ts';
import { SendTemplates } from './templates/sending.ts';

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
  /** On which the receiver takes the plane. The usual one, if not given. */
  readonly port?: number;
  /** Of the underlay, counted from the outer IP header. The format's own limit, if not given. */
  readonly mtu?: number;
  /** Whether the receiver has said that it accepts RCO. */
  readonly peerRco?: boolean;
  /** The outer source ports over which flows are spread. All the dynamic ports, if not given. */
  readonly sourcePorts?: readonly number[];
  /** Takes precedence over the site's. */
  readonly gte?: GteOptions;
}

const DYNAMIC_PORTS = { first: 0xc000, mask: 0x3fff } as const;
/** The smallest MTU of any IPv4 link (RFC 791), which leaves a fragment 8 bytes after the longest header. */
const MIN_INNER_MTU = 68;

/** One way to one peer on one plane: all that is settled before the first packet. */
export class Tunnel implements TunnelView {
  declare readonly site: SiteSettings;
  declare readonly plane: PlaneEntry;
  declare readonly instance: number;
  declare readonly version: number;
  declare readonly addresses: DataView;
  declare readonly addressSum: number;
  declare readonly outerChecksum: boolean;
  declare readonly rco: boolean;
  /** Whether the tunnel header depends on the payload, which must then not change after it is written. */
  declare readonly sealsPayload: boolean;
  /** What the next LISP headers tell the peer. The control plane sets it. */
  readonly signals: lisp.Signals = new lisp.Signals();
  declare readonly stream: GteSender | undefined;
  /** What its packets have had in common. Only the planes over UDP keep them. */
  declare readonly templates: SendTemplates | undefined;
  /** Path MTU discovery may lower it. */
  declare mtu: number;
  nextFragmentId: number;
  #port: number;
  readonly #seed: number;
  #lastCarried: PayloadKind | '' = '';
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
    this.#port = options.port ?? this.plane.port;
    this.#seed = options.seed;
    this.nextFragmentId = options.seed >>> 0;
    this.stream =
      this.plane.protocol === Protocol.tcp
        ? new GteSender(options.seed, { ...site.gte, ...options.gte })
        : undefined;
    this.templates = this.plane.protocol === Protocol.udp ? new SendTemplates() : undefined;
    this.outerChecksum = hasOuterChecksum(this.plane, site, destination);
    this.rco = this.outerChecksum && site.rco && options.peerRco === true;
    this.sealsPayload = this.plane.sealsPayload(site);
    this.#outerLength = ip.headerLength(this.version) + transportLength(this.plane.protocol);
    const isFixed = site.gue.fixedSourcePort && this.plane.capability === PLANES.gue.capability;
    this.#sourcePorts = isFixed ? [portOf(site, options.plane)] : options.sourcePorts;
    this.#carriesIp = this.plane.payloads.includes('ipv4');
  }

  get port(): number {
    return this.#port;
  }

  set port(port: number) {
    if (port === this.#port) return;
    this.stream?.reconnect();
    this.templates?.clear();
    this.#port = port;
  }

  /** Why a classified packet must take another plane, if it must. */
  refusal(packet: Packet): DropReason | undefined {
    const refusal = packet.kind === this.#lastCarried ? undefined : this.#refusalOfKind(packet.kind);
    return refusal ?? this.plane.refusal(packet, this);
  }

  #refusalOfKind(kind: PayloadKind): DropReason | undefined {
    if (this.site.protectedPlanes?.includes(this.plane.name) === false) return 'unprotected-plane';
    if (!this.plane.payloads.includes(this.framing(kind) ? 'ethernet' : kind)) return 'payload-not-carried';
    this.#lastCarried = kind;
    return undefined;
  }

  /** The length of the Ethernet header that this kind of payload gets, if it needs one. */
  framing(kind: PayloadKind): number {
    return !this.#carriesIp && (kind === 'ipv4' || kind === 'ipv6') ? ethernet.HEADER_LENGTH : 0;
  }

  /** How much longer a packet is on the wire, from the outer IP header on. */
  overhead(kind: PayloadKind, remote: boolean): number {
    return this.#outerLength + this.framing(kind) + this.plane.overhead(this, kind, remote);
  }

  /**
   * The longest packet that fits, which for a stream is any that a length can announce. `remote` allows for
   * the RCO option, and `saved` for bytes that one packet needs less than others.
   */
  innerMtu(
    kind: PayloadKind,
    remote: boolean = this.rco && this.plane.carriesRemote(this, 0),
    saved = 0,
  ): number {
    const { stream } = this;
    if (!stream) return Math.max(MIN_INNER_MTU, this.mtu + saved - this.overhead(kind, remote));
    // A template stands in for the GUE header, but not for what the payload gains behind it.
    const header = stream.options.template ? gueHeaderLength(this, remote) : 0;
    const added = this.plane.overhead(this, kind, remote) - stream.lengthSize - header;
    const longest = ip.MAX_LENGTH + (kind === 'ethernet' ? ethernet.HEADER_LENGTH : 0);
    return Math.min(longest, stream.longestMessage + saved - added);
  }

  /** A flow keeps one port, so the underlay keeps it on one path. */
  sourcePort(flowHash: number): number {
    return this.#sourcePorts ? this.#chosenPort(this.#sourcePorts, flowHash) : dynamicPort(flowHash);
  }

  /** The seed keeps outsiders from aiming their flows at one of a few ports (GUE, section 5.11.2). */
  #chosenPort(ports: readonly number[], flowHash: number): number {
    return ports[finalMix(flowHash ^ this.#seed) % ports.length] ?? dynamicPort(flowHash);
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
  // The NAT option is of no use without one (GUE extensions, section 9.2).
  if (plane.name === 'gue' && site.gue.natChecksum) return true;
  if (destination.length === 4) return site.udpChecksum;
  return !site.zeroChecksumPeers.some((peer) => sameAddress(peer, destination));
}
