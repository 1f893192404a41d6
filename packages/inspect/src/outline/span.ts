import { IpLayout } from '@underpass/codecs/wire';

export type SpanKind =
  | 'ethernet'
  | 'arp'
  | 'zero-pass'
  | 'zero-pass-ipv6'
  | 'ipv4'
  | 'ipv6'
  | 'tcp'
  | 'udp'
  | 'sctp'
  | 'icmp'
  | 'icmpv6'
  | 'gre'
  | 'etherip'
  | 'nsh'
  | 'lisp'
  | 'lisp-l2'
  | 'lisp-gpe'
  | 'lisp-compact'
  | 'lisp-compact2'
  | 'compact-tcp'
  | 'shim'
  | 'gue'
  | 'gue1'
  | 'vxlan'
  | 'vxlan-gpe'
  | 'geneve'
  | 'lisp-control'
  /** Bytes of a GTE stream, which only their connection's history can cut into messages. */
  | 'gte'
  /** A fragment other than the first. */
  | 'fragment'
  | 'payload';

/** Where one layer of a packet lies, as offsets into the view that was walked. */
export class Span {
  kind: SpanKind = 'payload';
  start = 0;
  /** The end of the header. */
  payload = 0;
  /** Where the lengths in the packet say that the layer ends. */
  end = 0;
  /** Where its bytes really stop. Nothing from here on may be read. */
  limit = 0;
  /** The EtherType, IP protocol or next-protocol value that announced this layer. */
  type = 0;
  /** What kept the walk from going deeper. */
  problem: 'truncated' | 'malformed' | 'too-deep' | undefined;
  /** Inside a first fragment or an ICMP error, a layer is expected to stop short. */
  within: 'packet' | 'fragment' | 'quotation' = 'packet';
  /** The sum of the two addresses in the pseudo-header of this layer's checksum. */
  addressSum = 0;
  /** The nearest IP header, which is the span's own if it is one. Its version is 0 if there is none. */
  ip: IpLayout;
  readonly ownIp: IpLayout = new IpLayout();

  constructor() {
    this.ip = this.ownIp;
  }

  /** Whether all the bytes that the layer claims are there. */
  get isWhole(): boolean {
    return this.end <= this.limit;
  }

  /** Takes `length` bytes as the header. If they are not all there, notes why and returns false. */
  claim(length: number): boolean {
    const end = this.start + length;
    this.payload = Math.min(end, this.limit);
    if (end <= this.limit) return true;
    this.problem = end > this.end ? 'malformed' : 'truncated';
    return false;
  }

  /** Ends the walk at a header that makes no sense. */
  refuse(): undefined {
    this.problem = 'malformed';
    return undefined;
  }

  endAt(end: number): void {
    this.end = end;
    this.limit = Math.min(this.limit, end);
  }
}
