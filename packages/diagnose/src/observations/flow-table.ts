import { mix } from '@underpass/analysis/tables';
import { LIMITS } from './limits.ts';
import { type Direction, Flow, Stream } from './model.ts';
import type { FlowHeaders, Sighting } from './sighting.ts';

/** Keys of 30 bits are small integers to V8, which a Map holds without boxing them. */
const KEY_SHIFT = 2;
/** When the table is full, this share of it is kept for troubled flows, and as much for the latest ones. */
const KEPT_SHARE = 1 / 8;

/** The flows of one capture. When it is full it forgets old flows, and those that show no trouble go first. */
export class FlowTable {
  /** How many flows were forgotten, and how many packets found no room in their flow. */
  forgotten = 0;
  crowdedOut = 0;
  /** The side of its flow from which the headers last looked up were sent. */
  side: 0 | 1 = 0;
  #flows = new Map<number, Flow>();
  #count = 0;
  #sourceHash = 0;
  #destinationHash = 0;

  *[Symbol.iterator](): Generator<Flow> {
    for (const first of this.#flows.values()) {
      for (let flow: Flow | undefined = first; flow; flow = flow.collision) yield flow;
    }
  }

  /** Flows at different levels of nested tunnels are kept apart. */
  find(headers: FlowHeaders, level: number): Flow | undefined {
    const kind = (level << 24) | (headers.protocol << 16);
    const source = mix(mix(headers.source.hash, 0), kind | headers.sourcePort);
    const destination = mix(mix(headers.destination.hash, 0), kind | headers.destinationPort);
    this.#sourceHash = source;
    this.#destinationHash = destination;
    for (let flow = this.#flows.get(keyOf(source, destination)); flow; flow = flow.collision) {
      this.side = flow.hash0 === source && flow.hash1 === destination ? 0 : 1;
      if (this.side === 0 || (flow.hash0 === destination && flow.hash1 === source)) return flow;
    }
    return undefined;
  }

  /** The stream to which a packet belongs. It is undefined only if its flow has too many already. */
  streamOf(sighting: Sighting, direction: Direction | undefined): Stream | undefined {
    const flow = this.find(sighting.flow, sighting.level) ?? this.#add(sighting);
    let count = 0;
    for (let stream = flow.streams; stream; stream = stream.next, count++) {
      if (stream.side !== this.side || stream.direction !== direction) continue;
      if (direction || (stream.device === sighting.device && stream.heading === sighting.heading))
        return stream;
    }
    if (count >= LIMITS.streamsOfFlow) {
      this.crowdedOut++;
      return undefined;
    }
    const stream = new Stream(flow, this.side, direction, sighting);
    stream.next = flow.streams;
    flow.streams = stream;
    return stream;
  }

  #add(sighting: Sighting): Flow {
    if (this.#count >= LIMITS.flows) this.#makeRoom(sighting.packet);
    this.side = 0;
    return this.#insert(new Flow(sighting, this.#sourceHash, this.#destinationHash));
  }

  #insert(flow: Flow): Flow {
    const key = keyOf(flow.hash0, flow.hash1);
    flow.collision = this.#flows.get(key);
    this.#flows.set(key, flow);
    this.#count++;
    return flow;
  }

  #makeRoom(packet: number): void {
    const room = LIMITS.flows * KEPT_SHARE;
    const troubled: Flow[] = [];
    const latest: Flow[] = [];
    for (const flow of this) {
      if (packet - flow.lastPacket < room) latest.push(flow);
      else if (troubled.length < room && isTroubled(flow)) troubled.push(flow);
    }
    this.forgotten += this.#count - troubled.length - latest.length;
    this.#flows = new Map();
    this.#count = 0;
    for (const flow of [...troubled, ...latest]) this.#insert(flow);
  }
}

function keyOf(a: number, b: number): number {
  return (a + b) >> KEY_SHIFT;
}

/** A lone datagram with no answer is too common to count as trouble. */
function isTroubled(flow: Flow): boolean {
  for (let stream = flow.streams; stream; stream = stream.next) {
    if (stream.direction && stream.ignored > (flow.kind === 'udp' ? 1 : 0)) return true;
  }
  return false;
}
