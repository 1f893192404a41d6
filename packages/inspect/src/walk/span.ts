import { type Header, IpLayout, type PlaneName } from '@underpass/codecs/wire';

/**
 * What a layer is to whoever strips tunnels.
 * - `packet`: it starts a frame or an IP packet, which a capture can hold by itself.
 * - `carrier`: a tunnel may lie behind it, but it is none.
 * - `plane`: a tunnel that the engine opens.
 * - `wrapper`: a tunnel or a shim that is only read. It is stripped by cutting it off.
 * - `end`: whatever lies behind it is not tunnelled.
 */
export type Role = 'packet' | 'carrier' | 'plane' | 'wrapper' | 'end';

/** How a layer was known: by an assigned number, by the user's word, or by its content. */
export type Basis = 'assigned' | 'named' | 'guessed';

/** Where one layer of a packet lies, as offsets into the view that was walked. */
export class Span {
  /** The name of its protocol's entry. */
  kind = '';
  role: Role = 'end';
  /** How many layers lie outside it. */
  readonly depth: number;
  readonly outer: Span | undefined;
  start = 0;
  /** The end of the header. */
  payload = 0;
  /** Where the lengths in the packet say that the layer ends. */
  end = 0;
  /** Where its bytes really stop. Nothing from here on may be read. */
  limit = 0;
  /** The number that announced this layer. */
  type = 0;
  problem: 'truncated' | 'malformed' | 'unread' | undefined;
  /** What is impossible in a malformed layer, or what an unread one is. */
  detail = '';
  basis: Basis = 'assigned';
  /** Inside a first fragment or an ICMP error, a layer is expected to stop short. */
  within: 'packet' | 'fragment' | 'quotation' = 'packet';
  /** The sum of the two addresses in the pseudo-header of this layer's checksum. */
  addressSum = 0;
  /** The nearest IP header, which is the span's own if it is one. Its version is 0 if there is none. */
  ip: IpLayout;
  readonly ownIp: IpLayout = new IpLayout();
  /** The plane, if the layer is of one. Plain GRE is of none, and a GTE message is of `gte`. */
  plane: PlaneName | undefined = undefined;
  /** What the layer's tunnel header says, if it has one of a plane's format. The next walk overwrites it. */
  header: Header | undefined = undefined;
  /** The storage for `header`, which is made when the span first needs it. */
  ownHeader: Header | undefined = undefined;

  constructor(outer?: Span) {
    this.outer = outer;
    this.depth = outer ? outer.depth + 1 : 0;
    this.ip = this.ownIp;
  }

  /** Whether all the bytes that the layer claims are there. */
  get isWhole(): boolean {
    return this.end <= this.limit;
  }

  /** Whether it is the first layer of a tunnel over IP: a plane, a wrapper, or a packet directly inside. */
  get startsTunnel(): boolean {
    const { role, outer } = this;
    if (role === 'carrier' || role === 'end' || !outer || this.within === 'quotation') return false;
    const isCarried =
      outer.role === 'packet'
        ? outer.kind !== 'ethernet'
        : outer.kind === 'ah' || outer.kind === 'udp' || outer.kind === 'tcp';
    return isCarried && outer.ip.version !== 0;
  }

  /** Whether it, or a layer around it, starts a tunnel. */
  get isTunnelled(): boolean {
    return this.startsTunnel || (this.outer?.isTunnelled ?? false);
  }

  /** Whether the first `length` bytes can be read. */
  holds(length: number): boolean {
    return this.start + length <= this.limit;
  }

  /** Takes `length` bytes as the header. If they are not all there, notes why and returns false. */
  claim(length: number): boolean {
    this.payload = Math.min(this.start + length, this.limit);
    if (this.holds(length)) return true;
    const room = this.end - this.start;
    if (length > room && this.within === 'packet')
      this.refuse(`its header needs ${length} bytes, and there are ${room}`);
    else this.problem ??= 'truncated';
    return false;
  }

  /** As `claim`, for a length function that gives 0 for a header that is cut short or impossible. */
  claimMeasured(length: number): boolean {
    if (length > 0) return this.claim(length);
    this.payload = this.limit;
    if (this.isWhole && this.within === 'packet')
      this.refuse(`its header's length is impossible in ${this.end - this.start} bytes`);
    else this.problem ??= 'truncated';
    return false;
  }

  /** Takes the layer's own word for its length. One that the layer around it has no room for is malformed. */
  claimLength(length: number): void {
    const room = this.end - this.start;
    if (length > room && this.within === 'packet')
      this.refuse(`its length field claims ${length} bytes, and there are ${room}`);
    this.end = this.start + length;
    this.limit = Math.min(this.limit, this.end);
  }

  /** Takes all that is left as the layer's own. */
  claimRest(): undefined {
    this.payload = this.limit;
    return undefined;
  }

  /** Marks a layer that may hold checksums, which cannot be judged. Nor can any inside it. */
  leaveUnread(name: string): void {
    if (this.problem) return;
    this.problem = 'unread';
    this.detail = name;
  }

  /** Marks a header that makes no sense. A step returns this to end the walk. */
  refuse(detail: string): undefined {
    if (this.problem === 'malformed') return undefined;
    this.problem = 'malformed';
    this.detail = detail;
    return undefined;
  }
}
