import { type CaptureRecord, MAX_RECORD_LENGTH, type Precision } from '@underpass/capture';
import {
  type ByteSource,
  CaptureWindow,
  type RecordCursor,
  WINDOW_LENGTH,
} from '@underpass/capture/in-place';
import { ip as ipHeader, udp } from '@underpass/codecs/wire';
import { Arena, HEADROOM, Outer, type Packet } from '@underpass/dataplane';
import {
  CaptureReassembler,
  type GteMessage,
  GteStreams,
  type Naming,
  type PacketOptions,
  type Piece,
  type Span,
  type StreamProgress,
} from '@underpass/inspect';
import { namingOf, type TunnelNames } from '../tunnel-names.ts';
import { FollowedPacket } from './packet.ts';

/** For the datagrams and GTE messages that one record completes. */
const WORKING_ROOM = 64 << 20;
/** A busy sender uses an identification again within seconds, so a fragment ages with the records that pass too. */
const RECORDS_AS_A_SECOND = 2000;
/** How often the arena is freed and fragments are aged, unless there is a need sooner. */
const RECORDS_BETWEEN_CHORES = 16;

/** Making an arena can cost a full garbage collection, so a finished follower leaves its own for the next. */
let spareArena: WeakRef<Arena> | undefined;

function takeArena(): Arena {
  const arena = spareArena?.deref() ?? new Arena(WINDOW_LENGTH + WORKING_ROOM);
  spareArena = undefined;
  return arena;
}

/** `Owner` is whatever the listener wants to be reminded of when the fate of a fragment is known. */
export interface Listener<Owner = void> {
  /** Is given each record, and then each datagram or GTE message that the record completes. */
  packet(packet: FollowedPacket<Owner>): Owner | undefined;
  /** Is offered each record before it is outlined. If it returns true, `packet` is not called for that record. */
  claims?(packet: FollowedPacket<Owner>): boolean;
  /** Whether to follow the fragment or the stream in this layer. By default all are followed. */
  follows?(packet: FollowedPacket<Owner>, layer: Span): boolean;
  /** The fragment's datagram never came whole, or it is longer than its header can state. */
  fragmentLost?(record: number, owner: Owner, why: 'incomplete' | 'oversize'): void;
  /** The fragment just given is a copy of one whose datagram has already come. */
  fragmentRepeated?(owner: Owner): void;
}

/** Is awaited after each chunk of a capture, so that the caller can write out its results. */
export type Pause = () => void | Promise<void>;

export interface FollowerOptions extends TunnelNames {
  /** Joins only fragments that were seen on one device and in one direction. */
  readonly perDevice?: boolean | undefined;
  /** Gives the control messages of GTE streams as well. */
  readonly withControl?: boolean | undefined;
  /** `read` pauses after this many records, as well as after each chunk. */
  readonly batchLength?: number | undefined;
}

interface Share<Owner> {
  readonly record: number;
  readonly owner: Owner;
}

/**
 * Reads one capture for a listener, and follows it through fragments and GTE streams. The file slides through the
 * start of an arena, and each record is outlined where it lies, so an ordinary packet costs no copy and no object.
 */
export class Follower<Owner = void> {
  /** It learns the capture's tunnels, so with it any one record can be read again. */
  readonly naming: Naming;
  readonly arena: Arena = takeArena();
  readonly #listener: Listener<Owner>;
  readonly #options: FollowerOptions;
  readonly #packet = new FollowedPacket<Owner>(this.arena);
  readonly #window = new CaptureWindow(this.#packet.record, HEADROOM);
  readonly #streams: GteStreams;
  readonly #reassembler = new CaptureReassembler<Share<Owner>>(({ record, owner }) =>
    this.#listener.fragmentLost?.(record, owner, 'incomplete'),
  );
  #hasKernelDevices = false;
  #isDescending = false;
  #seconds = 0;

  constructor(listener: Listener<Owner>, options: FollowerOptions = {}) {
    this.#listener = listener;
    this.#options = options;
    this.naming = namingOf(options);
    this.#packet.tunnels = this.naming.tunnels;
    this.#streams = new GteStreams(this.arena, { withControl: options.withControl ?? false });
  }

  /** The record in hand. */
  get record(): RecordCursor {
    return this.#packet.record;
  }

  /** How many records have been read. */
  get count(): number {
    return this.#packet.record.index;
  }

  /** The link type of the file's first interface, once `read` has come that far. */
  get linkType(): number | undefined {
    return this.#window.format?.linkType;
  }

  /** The finest timestamp precision that the file has declared so far. */
  get precision(): Precision {
    return this.#window.format?.precision ?? 'microseconds';
  }

  /** What was amiss but did not stop `read`, such as a file that ends inside a record. */
  get warnings(): readonly string[] {
    return this.#window.warnings;
  }

  /** "eth0" or "ifindex 7" for a packet's `device`, if the capture says that much. */
  deviceName(device: number): string | undefined {
    return this.#hasKernelDevices ? `ifindex ${device}` : this.#window.format?.interfaceNames?.get(device);
  }

  /**
   * Reads a file from its chunks, as they come. A damaged file throws `CaptureError`, after the records that
   * precede the damage.
   */
  async read(source: ByteSource, pause?: Pause): Promise<void> {
    for await (const _ of this.#window.slide(source)) {
      for (let hasMore = true; hasMore; ) {
        try {
          hasMore = this.#readBatch();
        } finally {
          await pause?.();
        }
      }
    }
  }

  /** In place of `read`, for records that were read elsewhere. */
  take(record: CaptureRecord): void {
    this.arena.bytes.set(record.bytes, HEADROOM);
    this.#packet.record.assign(record, HEADROOM);
    this.#followRecord();
  }

  /**
   * For a listener that has opened the packet in hand. Once it returns, it is given the packet from inside,
   * which lies in the arena, as if that were the record.
   */
  descend(linkType: number, start: number, limit: number, end: number): void {
    this.#packet.record.moveTo(linkType, start, limit, end);
    this.#isDescending = true;
  }

  /** Gives up the datagram that has waited longest for a fragment. Returns false if none waits. */
  giveUpOldest(): boolean {
    return this.#reassembler.giveUpOldest();
  }

  /** Ends the capture. The listener is given the GTE messages that waited behind a missing segment. Call it once. */
  finish(): StreamProgress {
    this.#freeArena();
    const progress = this.#streams.close();
    this.#packet.direction = undefined;
    this.#visitMessages(progress.messages, 0);
    this.#reassembler.finish();
    spareArena = new WeakRef(this.arena);
    return progress;
  }

  /** Returns false once the window holds no more records. */
  #readBatch(): boolean {
    for (let left = this.#options.batchLength ?? WINDOW_LENGTH; left > 0; left--) {
      if (!this.#window.next()) return false;
      this.#followRecord();
    }
    return true;
  }

  /** The window is always the arena's first allocation, so it starts at `HEADROOM`. */
  #freeArena(): void {
    this.arena.reset();
    this.arena.allocate(WINDOW_LENGTH, 'ethernet', 0);
  }

  #followRecord(): void {
    const { record } = this.#packet;
    const isTime = record.index++ % RECORDS_BETWEEN_CHORES === 0;
    if (isTime || !this.arena.fits(0, WORKING_ROOM - MAX_RECORD_LENGTH)) this.#freeArena();
    if (isTime || record.seconds !== this.#seconds)
      this.#reassembler.advance(record.seconds + Math.floor(record.index / RECORDS_AS_A_SECOND));
    this.#seconds = record.seconds;
    this.#visitRecord(0);
  }

  #visitRecord(nesting: number): void {
    const packet = this.#packet;
    packet.locate(this.arena.bytes, packet.record);
    if (nesting === 0) packet.device = packet.header.device || packet.record.interface;
    this.#hasKernelDevices ||= packet.header.device > 0;
    packet.origin = 'record';
    // A plane that the user named is that of the outermost tunnel alone.
    packet.plane = nesting === 0 ? this.naming.plane : undefined;
    packet.addressSum = 0;
    packet.ports = 0;
    packet.isSealed = false;
    packet.nesting = nesting;
    if (this.#listener.claims?.(packet)) this.#descendIfAsked(nesting);
    else this.#visit(nesting);
  }

  /** Visits a packet that several records made up. */
  #visitWhole(origin: 'datagram' | 'message', whole: Packet, options: PacketOptions, nesting: number): void {
    const packet = this.#packet;
    packet.origin = origin;
    packet.start = whole.start;
    packet.limit = whole.end;
    packet.end = whole.end;
    packet.link = options.link;
    packet.plane = options.plane;
    packet.addressSum = options.addressSum ?? 0;
    packet.ports = options.ports ?? 0;
    packet.isSealed = options.isSealed ?? false;
    packet.mayBeCut = false;
    packet.offload = undefined;
    this.#visit(nesting);
  }

  #visit(nesting: number): void {
    const packet = this.#packet;
    const outline = packet.outline.walkExtent(packet, packet);
    const piece = outline.piece();
    const fragment = piece && this.#follows(outline.at(piece.depth)) ? piece : undefined;
    const isStream = !piece && outline.last.kind === 'gte' && !packet.isSealed && this.#follows(outline.last);
    const stream = isStream ? this.#streams.read(outline) : undefined;
    packet.nesting = nesting;
    packet.fragment = fragment;
    packet.stream = stream;
    const owner = this.#listener.packet(packet) as Owner;

    if (!this.#descendIfAsked(nesting) && fragment) this.#reassemble(fragment, owner, nesting);
    if (stream) this.#visitMessages(stream.messages, nesting);
  }

  #descendIfAsked(nesting: number): boolean {
    if (!this.#isDescending) return false;
    this.#isDescending = false;
    this.#visitRecord(nesting + 1);
    return true;
  }

  #follows(layer: Span): boolean {
    return this.#listener.follows?.(this.#packet, layer) ?? true;
  }

  #visitMessages(messages: readonly GteMessage[], nesting: number): void {
    for (const { packet, options, outer } of messages) {
      this.#packet.outer = outer;
      this.#visitWhole('message', packet, options, nesting);
    }
  }

  #reassemble(piece: Piece, owner: Owner, nesting: number): void {
    const packet = this.#packet;
    const key = this.#options.perDevice ? `${packet.device} ${packet.direction} ${piece.key}` : piece.key;
    const datagram = this.#reassembler.take({ ...piece, key }, { record: packet.record.index, owner });
    if (datagram === 'repeat') this.#listener.fragmentRepeated?.(owner);
    if (typeof datagram === 'string') return;
    const { bytes, link, addressSum = 0, owners, largest } = datagram;
    if (!bytes || !this.arena.fits(1, bytes.length)) {
      for (const share of owners) this.#listener.fragmentLost?.(share.record, share.owner, 'oversize');
      return;
    }
    const layer = packet.outline.at(piece.depth);
    if (link === 'gue' && layer.outer) packet.outer = outerOf(packet.arena, layer.outer);
    packet.fragments = owners.map(({ record }) => record);
    packet.owners = owners.map((share) => share.owner);
    packet.largestFragment = largest;
    // The first tunnel lay outside these fragments, or else it lies in their datagram.
    const plane = layer.isTunnelled ? undefined : packet.plane;
    const options = { link, addressSum, plane, isSealed: packet.isSealed };
    this.#visitWhole('datagram', this.arena.load(bytes, 'ipv4', 0), options, nesting);
  }
}

function outerOf({ bytes, view }: Arena, { ip, start }: Span): Outer {
  const outer = new Outer();
  outer.version = ip.version;
  outer.addresses.set(bytes.subarray(ip.source, ip.source + 2 * ip.addressLength));
  outer.trafficClass = ipHeader.trafficClass(view, ip.start);
  outer.ttl = ipHeader.ttl(view, ip.start);
  outer.protocol = ip.protocol;
  outer.sourcePort = view.getUint16(start + udp.Field.sourcePort);
  outer.port = view.getUint16(start + udp.Field.destinationPort);
  return outer;
}
