import { dissect, dissectCaptureHeader, type Layer } from '@underpass/inspect';
import { Follower } from '../follow/follower.ts';
import type { FollowedPacket } from '../follow/packet.ts';
import type { TunnelNames } from '../tunnel-names.ts';
import { BROKEN_STREAM, counted } from '../wording.ts';

/** A 64 kB segment holds fewer IP packets than this. Dissected, each takes kilobytes of memory. */
const MAX_MESSAGES = 4096;
/** A dissected packet takes kilobytes too, so the caller gets to take them after this many. */
const BATCH_LENGTH = 32;

/** What `decode --json` prints. */
export interface DecodedPacket {
  readonly index: number;
  /** Seconds since 1970, as text because a JSON number cannot hold the nanoseconds. */
  readonly time: string;
  readonly linkType: number;
  readonly length: number;
  readonly originalLength: number;
  /** Where in the record the layers' offsets count from: after any header that the capturing system added. */
  readonly start: number;
  /** That header. Its offsets count from the record's first byte. */
  readonly header: Layer | undefined;
  readonly layers: readonly Layer[];
  /** The datagram that this fragment completes, and then any that a fragment inside that one completes. */
  reassembled?: Reassembled[];
  /** The GTE messages that this segment completes. Their offsets count from their GUE headers. */
  messages?: Message[];
}

export interface Message {
  readonly length: number;
  readonly layers: readonly Layer[];
}

interface Reassembled extends Message {
  /** The index of each fragment's packet. */
  readonly fragments: readonly number[];
}

/** Lists the layers and fields of the capture that its `follower` reads. */
export class Decoder {
  readonly follower: Follower;
  readonly #decoded: DecodedPacket[] = [];
  /** Where the datagrams and messages go that the last record completes. */
  #current: Pick<DecodedPacket, 'reassembled' | 'messages'> = {};
  #lost = 0;
  #notShown = 0;

  constructor(names: TunnelNames = {}) {
    this.follower = new Follower(
      { packet: (packet) => this.#decode(packet) },
      { ...names, withControl: true, batchLength: BATCH_LENGTH },
    );
  }

  /** The records that have been read since the last call. */
  takePackets(): DecodedPacket[] {
    return this.#decoded.splice(0);
  }

  /** Ends the capture. Returns the messages that waited behind a segment that never came, and what was left out. */
  finish(): { messages: readonly Message[]; warnings: string[] } {
    this.#current = {};
    const { unreadable, cutOff } = this.follower.finish();
    const lost = this.#lost + unreadable + cutOff;
    const warnings: string[] = [];
    if (lost > 0) warnings.push(`no message in ${counted(lost, 'part')} of ${BROKEN_STREAM}`);
    if (this.#notShown > 0)
      warnings.push(
        `left out ${counted(this.#notShown, 'GTE message')} past the limit of ${MAX_MESSAGES} for one segment`,
      );
    return { messages: this.#current.messages ?? [], warnings };
  }

  #decode(packet: FollowedPacket): undefined {
    const current = this.#current;
    const length = packet.end - packet.start;
    if (packet.stream) this.#lost += packet.stream.unreadable + packet.stream.cutOff;
    if (packet.origin === 'record') {
      const decoded = decodedRecord(packet);
      this.#decoded.push(decoded);
      this.#current = decoded;
    } else if (packet.origin === 'datagram') {
      current.reassembled ??= [];
      current.reassembled.push({ length, fragments: packet.fragments, layers: layersOf(packet) });
    } else {
      current.messages ??= [];
      if (current.messages.length === MAX_MESSAGES) this.#notShown++;
      else current.messages.push({ length, layers: layersOf(packet) });
    }
  }
}

function decodedRecord(packet: FollowedPacket): DecodedPacket {
  const { record, header, start } = packet;
  return {
    index: record.index,
    time: `${record.seconds}.${String(record.nanoseconds).padStart(9, '0')}`,
    linkType: record.linkType,
    length: record.limit - record.start,
    originalLength: record.originalLength,
    start: start - record.start,
    header: header.length > 0 ? dissectCaptureHeader(packet.bytes(record.start, start), header) : undefined,
    layers: layersOf(packet, record.limit),
  };
}

/** With a `limit` past the packet's own, a frame check sequence shows as a trailer. */
function layersOf(packet: FollowedPacket, limit: number = packet.limit): Layer[] {
  const { start, tunnels, isSealed } = packet;
  return dissect(packet.bytes(start, limit), { ...packet.options(), tunnels, followsStreams: !isSealed });
}
