import { EtherType, type PlaneName, Port, Space } from '@underpass/codecs/wire';
import { payloadEntry } from '../protocols/data.ts';
import { llcEntry } from '../protocols/link/llc.ts';
import { pppEntry } from '../protocols/link/ppp.ts';
import { PLANE_ENTRIES } from '../protocols/planes/table.ts';
import type { Entry, Next, Piece, Walk } from './entry.ts';
import type { PacketOptions } from './packet-options.ts';
import { entryOf, nameOfUnclaimed } from './registry.ts';
import { RemoteChecksums, refuseStrayRemotes } from './remote-checksums.ts';
import { type Basis, Span } from './span.ts';
import { portSpaceOf, TunnelFinder, tunnelNamed } from './tunnel-finder.ts';

/** Room for a dozen tunnels inside each other. */
export const MAX_LAYERS = 64;
/** In a cooked header, in place of an EtherType. */
const LINUX_LLC = 4;
const BY_ITSELF = new TunnelFinder(undefined, { remembers: false });

/** The bytes to walk. */
export interface Extent {
  readonly start: number;
  /** Where the captured bytes stop. */
  readonly limit: number;
  /** Where the packet ended on the wire. */
  readonly end: number;
  readonly within?: Span['within'];
}

/**
 * Finds the layers of a packet, outside in. The dissector, the judge and whoever strips tunnels work from it.
 * It is walked again and again, and allocates nothing for a sound packet once its spans exist.
 */
export class Outline implements Walk {
  readonly view: DataView;
  readonly remoteChecksums: RemoteChecksums;
  count = 0;
  /** The innermost layer. */
  last: Span;
  /** Whether every layer is whole and sound, is known by its number, leaves nothing to RCO, and is in no fragment or quotation. */
  isOrdinary = false;
  connectionPorts = 0;
  isInStream = false;
  isCut = false;
  mayBeCut = false;
  nextWithin: Span['within'] = 'packet';
  nextAddressSum = 0;
  readonly #spans: Span[] = [];
  readonly #entries: Entry[] = [];
  #tunnels = BY_ITSELF;
  /** The entry of the first tunnel, whatever its port. It is cleared once that tunnel is found. */
  #forced: Entry | undefined;
  #nextType = 0;
  #nextBasis: Basis = 'assigned';
  #nextUnread = '';

  constructor(view: DataView) {
    this.view = view;
    this.remoteChecksums = new RemoteChecksums(view);
    this.last = this.at(0);
  }

  at(depth: number): Span {
    return depth < this.#spans.length ? (this.#spans[depth] as Span) : this.#grow(depth);
  }

  entryAt(depth: number): Entry {
    return this.#entries[depth] ?? payloadEntry;
  }

  /** Walks a packet of `length` bytes that lies at the start of the view. */
  walk(length: number, options: PacketOptions): this {
    const end = options.originalLength ?? length;
    return this.walkExtent({ start: 0, limit: Math.min(length, end), end }, options);
  }

  walkExtent({ start, limit, end, within = 'packet' }: Extent, options: PacketOptions): this {
    this.count = 0;
    this.connectionPorts = options.ports ?? 0;
    this.isInStream = options.isSealed ?? false;
    this.isCut = limit < end;
    this.mayBeCut = options.mayBeCut ?? false;
    this.nextWithin = within;
    this.nextAddressSum = options.addressSum ?? 0;
    this.remoteChecksums.clear();
    this.#tunnels = options.tunnels ?? BY_ITSELF;
    this.#forced = options.plane && options.plane !== 'nvgre' ? tunnelNamed(options.plane) : undefined;

    let entry: Next = this.#firstEntry(options.link, start, limit);
    let span = this.#open(entry, start, end, limit);
    span.ip.version = 0;
    let isOrdinary = true;
    for (entry = entry.step(span, this); entry; entry = entry.step(span, this)) {
      if (this.count === MAX_LAYERS - 1) entry = this.announceUnread(`more than ${MAX_LAYERS - 1} layers`);
      const outer = span;
      isOrdinary &&= outer.problem === undefined && this.#nextBasis !== 'guessed';
      span = this.#open(entry, outer.payload, outer.end, outer.limit);
      span.ip = outer.ip;
    }
    this.last = span;
    this.isOrdinary = isOrdinary && span.problem === undefined && span.within === 'packet' && !this.isCut;
    if (this.remoteChecksums.isEmpty) return this;
    refuseStrayRemotes(span);
    this.isOrdinary = false;
    return this;
  }

  /** The outermost fragment, if the packet holds one whole. */
  piece(): Piece | undefined {
    const { kind, within } = this.last;
    if (kind !== 'fragment' && within === 'packet') return undefined;
    for (let depth = 0; depth < this.count; depth++) {
      const span = this.at(depth);
      if (span.problem || span.within !== 'packet') return undefined;
      const piece = span.isWhole ? this.entryAt(depth).piece?.(span, this.view) : undefined;
      if (piece) return piece;
    }
    return undefined;
  }

  /** Whether any checksum looks left to offload. */
  looksUnfinished(): boolean {
    for (let depth = 0; depth < this.count; depth++) {
      const span = this.at(depth);
      if (span.within === 'packet' && this.entryAt(depth).looksUnfinished(span, this)) return true;
    }
    return false;
  }

  announce(space: Space, number: number): Entry {
    this.#nextType = number;
    return entryOf(space, number) ?? this.announceUnread(nameOfUnclaimed(space, number));
  }

  lookUp(space: Space, number: number): Entry | undefined {
    return entryOf(space, number);
  }

  announceIp({ payload, limit }: Span): Entry {
    return this.#ipAt(payload, limit);
  }

  announceByPort(space: Space, carrier: Span): Entry {
    const forced = this.#forced;
    if (forced && portSpaceOf(forced) === space && !this.#isLispControl(carrier)) {
      this.#forced = undefined;
      this.#nextBasis = 'named';
      return forced;
    }
    const entry = this.#tunnels.find(this.view, space, carrier);
    this.#nextBasis = this.#tunnels.basis;
    return entry ?? payloadEntry;
  }

  announceUnread(name: string): Entry {
    this.#nextUnread = name;
    return payloadEntry;
  }

  become(span: Span, other: Entry | PlaneName): Next {
    const entry = typeof other === 'string' ? PLANE_ENTRIES[other] : other;
    this.#assign(span, entry);
    return entry.step(span, this);
  }

  #firstEntry(link: PacketOptions['link'], start: number, limit: number): Entry {
    if (link === 'ethernet') return this.announce(Space.etherType, EtherType.ethernet);
    if (link === 'ip') return this.#ipAt(start, limit);
    if (link === 'nsh') return this.announce(Space.etherType, EtherType.nsh);
    if (link === 'gue') return PLANE_ENTRIES.gue;
    if (link === 'ppp') return pppEntry;
    if (typeof link === 'object') return this.announceUnread(`link type ${link.linkType}`);
    if (link === 0) return this.announceUnread('a protocol that the link header does not name');
    return link === LINUX_LLC ? llcEntry : this.announce(Space.etherType, link);
  }

  /** Any version but 6 is for IPv4's entry to refuse. */
  #ipAt(at: number, limit: number): Entry {
    const isIpv6 = at < limit && this.view.getUint8(at) >> 4 === 6;
    return this.announce(Space.etherType, isIpv6 ? EtherType.ipv6 : EtherType.ipv4);
  }

  #isLispControl({ start }: Span): boolean {
    return (
      this.view.getUint16(start) === Port.lispControl || this.view.getUint16(start + 2) === Port.lispControl
    );
  }

  #grow(depth: number): Span {
    while (this.#spans.length <= depth) this.#spans.push(new Span(this.#spans.at(-1)));
    return this.at(depth);
  }

  #open(entry: Entry, start: number, end: number, limit: number): Span {
    const span = this.at(this.count++);
    this.#assign(span, entry);
    span.start = start;
    span.payload = start;
    span.end = end;
    span.limit = limit;
    span.type = this.#nextType;
    // Nothing is left unread in no bytes, but a tunnel header that announces the unknown is no sound packet.
    span.problem = this.#nextUnread !== '' && (start < end || span.outer?.header) ? 'unread' : undefined;
    span.detail = this.#nextUnread;
    span.basis = this.#nextBasis;
    span.within = this.nextWithin;
    span.addressSum = this.nextAddressSum;
    span.ip = span.ownIp;
    span.plane = undefined;
    span.header = undefined;
    this.#nextUnread = '';
    this.#nextBasis = 'assigned';
    return span;
  }

  #assign(span: Span, entry: Entry): void {
    if (this.#entries[span.depth] === entry) return;
    this.#entries[span.depth] = entry;
    span.kind = entry.name;
    span.role = entry.role;
  }
}
