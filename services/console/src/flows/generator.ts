import { randomInt } from 'node:crypto';
import { Protocol } from '@underpass/codecs/wire';
import type { Arena, Batch } from '@underpass/dataplane';
import type { FlowRequest } from '../api/flows.ts';
import type { PacketDetails, PacketMaker } from '../traffic/packet-maker.ts';
import {
  destinationPortOf,
  NUMBER_LENGTH,
  noiseOffset,
  payloadNoise,
  sizeCycle,
  sourcePortOf,
} from './streams.ts';

/** What was sent under each id of one batch. */
export interface Manifest {
  readonly streams: number[];
  readonly positions: number[];
  readonly sizes: number[];
}

/** A batch being filled for one partition. */
export interface Lane {
  readonly batch: Batch;
  readonly manifest: Manifest;
}

/** Makes a flow's packets, in turn for each of its streams. */
export class FlowGenerator {
  /** Sets this flow's payloads apart from any other's. */
  readonly salt = randomInt(0x10000);
  readonly maker: PacketMaker;
  readonly streamCount: number;
  readonly isTcp: boolean;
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
    this.#positions = new Uint32Array(request.flows);
  }

  /** Adds the next packet to the lane of its stream, and gives its length. */
  addNext(arena: Arena, lanes: readonly Lane[]): number {
    const stream = this.#stream;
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
    const packet = this.maker.make(arena, details);
    const payload = packet.end - size;
    const noise = noiseOffset(this.salt, stream, position);
    payloadNoise().copy(arena.bytes, payload, noise, noise + size);
    if (!this.isTcp && size >= NUMBER_LENGTH) arena.view.setUint32(payload, position);

    const lane = lanes[stream % lanes.length];
    lane?.batch.add(packet);
    lane?.manifest.streams.push(stream);
    lane?.manifest.positions.push(position);
    lane?.manifest.sizes.push(size);
    return packet.length;
  }
}
