import { type CaptureRecord, LinkType } from '@underpass/capture';
import { Cooked2, uint16At } from '@underpass/capture/link-header';
import { ip } from '@underpass/codecs/wire';
import {
  ChecksumJudge,
  type Frame,
  frameOf,
  GteStreams,
  type Naming,
  type Outline,
  type PacketOptions,
  type Piece,
  Reassembler,
} from '@underpass/inspect';
import { Unwrapper } from '../decap/unwrapper.ts';
import { recordAt } from '../records.ts';
import { namingOf, type TunnelNames } from '../tunnel-names.ts';
import { Mark, Reading } from './reading.ts';
import type { Side } from './side.ts';

const DIRECTIONS = { in: 1, out: 2, loop: 3 } as const;
/** A GTE message of the greatest length, in the smallest segments that TCP is commonly held to. */
const MAX_SEGMENTS_OF_MESSAGE = 256;
const MAX_STREAMS = 1024;
const RECORDS_AS_A_SECOND = 1000;

/** Fills a side from the records of its capture. */
export class Intake {
  readonly #side: Side;
  readonly #naming: Naming;
  readonly #judge = new ChecksumJudge();
  readonly #reading = new Reading();
  readonly #reassembler = new Reassembler<number>(() => {});
  #streams: GteStreams | undefined;
  /** For each GTE flow, the rows of the segments since its last message. */
  readonly #unfinished = new Map<number, number[]>();
  readonly #viewpoints = new Map<number, number>();
  /** A compact packet's core is nowhere in its bytes, and has to be rebuilt. */
  #rebuilder: Unwrapper | undefined;
  /** The rows that the next message or rebuilt packet is made of. */
  #parts: number[] = [];
  #isInMessage = false;
  #time = 0;
  #device = 0;
  #lastPlace = -1;
  #lastViewpoint = 0;

  constructor(side: Side, names: TunnelNames) {
    this.#side = side;
    this.#naming = namingOf(names);
  }

  take(records: readonly CaptureRecord[]): void {
    const side = this.#side;
    for (const record of records) {
      if (side.records === 0) side.epoch = record.seconds;
      this.#time = record.seconds - side.epoch + record.nanoseconds / 1e9;
      side.start = Math.min(side.start, this.#time);
      side.end = Math.max(side.end, this.#time);
      // A busy sender uses an identification again within seconds, so a fragment also ages with each record.
      this.#reassembler.advance(record.seconds + Math.floor(side.records / RECORDS_AS_A_SECOND));
      const frame = frameOf(record, this.#naming);
      this.#device = this.#deviceOf(record, frame);
      const row = this.#add(frame.bytes, frame, 0);
      side.record.set(row, ++side.records);
      this.#follow(row, frame.bytes, frame);
    }
  }

  finish(): void {
    this.#streams?.close();
  }

  #deviceOf({ bytes }: CaptureRecord, { header, direction }: Frame): number {
    this.#side.isBlurred ||= header?.name === 'cooked';
    const index = header?.name === 'cooked2' ? uint16At(bytes, Cooked2.interface + 2) : 0;
    return index * 4 + (direction ? DIRECTIONS[direction] : 0);
  }

  #add(bytes: Uint8Array, options: PacketOptions, marks: number): number {
    const side = this.#side;
    const findings = this.#judge.judge(bytes, options);
    this.#reading.fill(this.#judge.outline, findings).marks |= marks;
    const row = side.add(bytes, this.#reading);
    side.time.set(row, this.#time);
    const viewpoint = this.#viewpointOf(this.#device * 64 + side.shape(row).depth);
    if (viewpoint) side.viewpoint.set(row, viewpoint);
    return row;
  }

  #viewpointOf(place: number): number {
    if (place === this.#lastPlace) return this.#lastViewpoint;
    if (!this.#viewpoints.has(place)) this.#viewpoints.set(place, this.#side.viewpoints++);
    this.#lastPlace = place;
    this.#lastViewpoint = this.#viewpoints.get(place) ?? 0;
    return this.#lastViewpoint;
  }

  #addWhole(bytes: Uint8Array, options: PacketOptions, parts: readonly number[], marks = 0): void {
    const all = { ...options, tunnels: this.#naming.tunnels };
    const row = this.#add(bytes, all, marks);
    this.#side.wholes.add(row, parts);
    this.#follow(row, bytes, all);
  }

  /** Goes on from the packet just judged to the datagram or stream that it is a part of, or the one that it stands for. */
  #follow(row: number, bytes: Uint8Array, options: PacketOptions): void {
    const { outline } = this.#judge;
    const piece = this.#side.has(row, Mark.fragment) ? outline.piece() : undefined;
    if (piece) this.#reassemble(row, piece, options);
    else if (outline.last.kind === 'gte' && !this.#isInMessage) this.#readStream(row, outline);
    else if (this.#side.shape(row).isUdp) this.#rebuild(row, bytes, outline);
  }

  #reassemble(row: number, piece: Piece, { direction }: PacketOptions): void {
    // On several devices, each fragment shows once for each.
    const datagram = this.#reassembler.add({ ...piece, key: `${this.#device} ${piece.key}` }, row);
    if (typeof datagram === 'string' || !datagram.bytes) return;
    const { bytes, link, addressSum = 0, owners } = datagram;
    const outside = owners.reduce(
      (marks, owner) => marks | (this.#side.marks.get(owner) & Mark.badAround),
      0,
    );
    this.#addWhole(bytes, { link, addressSum, direction }, owners, Mark.reassembled | outside);
  }

  #readStream(row: number, outline: Outline): void {
    const flow = this.#side.flow.get(row);
    if (this.#unfinished.size > MAX_STREAMS) this.#unfinished.clear();
    const parts = this.#unfinished.get(flow)?.slice(-MAX_SEGMENTS_OF_MESSAGE) ?? [];
    if (this.#side.length.get(row) > 0) parts.push(row);
    this.#parts = parts;
    this.#streams ??= new GteStreams((bytes, options) => this.#addMessage(bytes, options));
    this.#streams.read(outline);
    this.#unfinished.set(flow, this.#parts === parts ? parts : []);
  }

  #addMessage(bytes: Uint8Array, options: PacketOptions): void {
    const parts = this.#parts;
    this.#isInMessage = true;
    this.#addWhole(bytes, options, parts);
    this.#isInMessage = false;
    this.#parts = parts.slice(-1);
  }

  #rebuild(row: number, bytes: Uint8Array, outline: Outline): void {
    const { core } = this.#side.shape(row);
    if (core + 2 >= outline.count || !outline.at(core + 2).kind.startsWith('lisp-compact')) return;
    const { start, end, limit } = outline.at(core);
    const outer = recordAt(
      { seconds: 0, nanoseconds: 0 },
      LinkType.raw,
      bytes.subarray(start, limit),
      end - start,
    );
    this.#rebuilder ??= new Unwrapper((inner) => {
      if (ip.isIpv4(new DataView(inner.bytes.buffer), inner.bytes.byteOffset))
        this.#addWhole(inner.bytes, { link: 'ip', originalLength: inner.originalLength }, this.#parts);
    });
    this.#parts = [row];
    this.#rebuilder.unwrap(outer);
  }
}
