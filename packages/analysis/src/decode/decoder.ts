import type { CaptureRecord } from '@underpass/capture';
import {
  dissect,
  dissectCaptureHeader,
  frameOf,
  GteStreams,
  type Layer,
  type Naming,
  type PacketOptions,
  Reassembler,
  Walker,
} from '@underpass/inspect';
import { namingOf, type TunnelNames } from '../tunnel-names.ts';
import { BROKEN_STREAM, counted } from '../wording.ts';

/** A 64 kB segment holds fewer IP packets than this. Dissected, each takes kilobytes of memory. */
const MAX_MESSAGES = 4096;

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
  messages?: readonly Message[];
}

export interface Message {
  readonly length: number;
  readonly layers: readonly Layer[];
}

interface Reassembled extends Message {
  /** The index of each fragment's packet. */
  readonly fragments: readonly number[];
}

/** Dissects the records of one capture. */
export class Decoder {
  readonly #naming: Naming;
  readonly #walker = new Walker();
  readonly #reassembler = new Reassembler<number>(() => {});
  readonly #streams = new GteStreams((bytes, options) => this.#show(bytes, options), { withControl: true });
  #lost = 0;
  #notShown = 0;
  #messages: Message[] = [];
  #index = 0;

  constructor(names: TunnelNames = {}) {
    this.#naming = namingOf(names);
  }

  decode(record: CaptureRecord): DecodedPacket {
    const frame = frameOf(record, this.#naming);
    const { header, start } = frame;
    const decoded: DecodedPacket = {
      index: ++this.#index,
      time: `${record.seconds}.${String(record.nanoseconds).padStart(9, '0')}`,
      linkType: record.linkType,
      length: record.bytes.length,
      originalLength: record.originalLength,
      start,
      header: header?.length ? dissectCaptureHeader(record.bytes.subarray(0, start), header) : undefined,
      layers: dissect(frame.bytes, { ...frame, followsStreams: true }),
    };
    this.#messages = [];
    this.#reassembler.advance(record.seconds);
    this.#follow(frame.bytes, frame, decoded);
    if (this.#messages.length > 0) decoded.messages = this.#messages;
    return decoded;
  }

  /** Ends the capture. Returns the messages that waited behind a segment that never came, and what was left out. */
  finish(): { messages: readonly Message[]; warnings: string[] } {
    this.#messages = [];
    const lost = this.#lost + this.#streams.close();
    const warnings: string[] = [];
    if (lost > 0) warnings.push(`no message in ${counted(lost, 'part')} of ${BROKEN_STREAM}`);
    if (this.#notShown > 0)
      warnings.push(
        `left out ${counted(this.#notShown, 'GTE message')} past the limit of ${MAX_MESSAGES} for one segment`,
      );
    return { messages: this.#messages, warnings };
  }

  #follow(bytes: Uint8Array, options: PacketOptions, decoded: DecodedPacket): void {
    const outline = this.#walker.walk(bytes, options);
    const piece = outline.piece();
    if (!piece) {
      this.#lost += this.#streams.read(outline);
      return;
    }
    const datagram = this.#reassembler.add(piece, decoded.index);
    if (typeof datagram === 'string' || !datagram.bytes) return;
    const plane = outline.at(piece.depth).isTunnelled ? undefined : options.plane;
    const whole = { ...this.#naming, ...datagram, plane };
    const layers = dissect(datagram.bytes, { ...whole, followsStreams: true });
    decoded.reassembled ??= [];
    decoded.reassembled.push({ length: datagram.bytes.length, fragments: datagram.owners, layers });
    this.#follow(datagram.bytes, whole, decoded);
  }

  #show(message: Uint8Array, options: PacketOptions): void {
    if (this.#messages.length === MAX_MESSAGES) {
      this.#notShown++;
      return;
    }
    const layers = dissect(message, { ...options, tunnels: this.#naming.tunnels });
    this.#messages.push({ length: message.length, layers });
  }
}
