import { randomInt } from 'node:crypto';
import { Protocol } from '@underpass/codecs/wire';
import type { Batch } from '@underpass/dataplane';
import { PACKET_HEADER_SIZE } from '@underpass/fabric';
import type { FlowRequest } from '../../api/flows.ts';
import type { PacketDetails, PacketMaker } from '../packet-maker.ts';
import type { FlowArena } from './flow-arena.ts';
import { destinationPortOf, NUMBER_LENGTH, noiseOffset, sizeCycle, sourcePortOf } from './streams.ts';

const FIELDS = 3;

/** What was sent under each id of one batch. */
export class Manifest {
  count = 0;
  readonly #fields: Int32Array;

  constructor(most: number) {
    this.#fields = new Int32Array(most * FIELDS);
  }

  add(stream: number, position: number, size: number): void {
    const at = FIELDS * this.count++;
    this.#fields[at] = stream;
    this.#fields[at + 1] = position;
    this.#fields[at + 2] = size;
  }

  streamOf(id: number): number {
    return this.#fields[FIELDS * id] ?? 0;
  }

  positionOf(id: number): number {
    return (this.#fields[FIELDS * id + 1] ?? 0) >>> 0;
  }

  sizeOf(id: number): number {
    return this.#fields[FIELDS * id + 2] ?? 0;
  }
}

/** A batch being filled for one partition. Its packets lie as in a message, so they leave in one copy. */
export interface Lane {
  readonly batch: Batch;
  readonly manifest: Manifest;
  /** Of its last packet, in the arena. */
  end: number;
}

/** Makes a flow's packets, in turn for each of its streams. */
export class FlowGenerator {
  /** Sets this flow's payloads apart from any other's. */
  readonly salt = randomInt(0x10000);
  readonly maker: PacketMaker;
  readonly streamCount: number;
  readonly isTcp: boolean;
  /** The length of its shortest packet. */
  readonly shortest: number;
  readonly #sizes: number[];
  readonly #positions: Uint32Array;
  readonly #details: PacketDetails = { size: 0, sourcePort: 0, destinationPort: 0, sequence: 0 };
  #stream = 0;
  #round = 0;

  constructor(request: FlowRequest, maker: PacketMaker) {
    this.maker = maker;
    this.isTcp = maker.header.protocol === Protocol.tcp;
    this.streamCount = request.flows;
    this.#sizes = sizeCycle(request.sizes, maker.headersLength);
    for (const size of this.#sizes) maker.checkSize(size, 'sizes');
    this.shortest = maker.headersLength + this.#sizes.reduce((least, size) => Math.min(least, size));
    this.#positions = new Uint32Array(request.flows);
  }

  /** Adds the next packet to the lane of its stream, and gives its length. */
  addNext(arena: FlowArena, lanes: readonly Lane[]): number {
    const stream = this.#stream;
    const lane = lanes[stream % lanes.length];
    if (lane === undefined) throw new RangeError('a flow needs a lane');
    const position = this.#positions[stream] ?? 0;
    const size = this.#sizes[(this.#round + stream) % this.#sizes.length] ?? 0;
    this.#positions[stream] = position + (this.isTcp ? size : 1);
    this.#stream = (stream + 1) % this.streamCount;
    if (this.#stream === 0) this.#round++;

    const details = this.#details;
    details.size = size;
    details.sourcePort = sourcePortOf(stream);
    details.destinationPort = destinationPortOf(stream);
    details.sequence = position;
    const { maker } = this;
    const packet = arena.describe(lane.end + PACKET_HEADER_SIZE, maker.headersLength + size, maker.kind, 0);
    lane.end = maker.writeHeaders(packet, details).end;
    const payload = packet.end - size;
    arena.writeNoise(packet, payload, noiseOffset(this.salt, stream, position));
    if (!this.isTcp && size >= NUMBER_LENGTH) arena.view.setUint32(payload, position);

    lane.batch.add(packet);
    lane.manifest.add(stream, position, size);
    return packet.length;
  }
}
