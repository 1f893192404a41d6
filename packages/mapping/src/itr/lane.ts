import type { Address } from '@underpass/codecs';
import { PLANES, type PlaneName, type Tunnel } from '@underpass/dataplane';
import { acceptsRco, type LocatorPair } from '../negotiation.ts';
import type { Path } from './path.ts';

const HASH_RANGE = 2 ** 32;

/** The finaliser of MurmurHash3. */
function scramble(value: number): number {
  let hash = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

/** One plane on one path, for one instance. */
export class Lane {
  readonly path: Path;
  readonly plane: PlaneName;
  readonly protocol: number;
  readonly priority: number;
  readonly weight: number;
  readonly #instance: number;
  readonly #peerRco: boolean;
  readonly #salt: number;
  /** By connection. */
  readonly #tunnels: Tunnel[] = [];

  constructor(path: Path, plane: PlaneName, instance: number, { locator }: LocatorPair) {
    this.path = path;
    this.plane = plane;
    this.protocol = PLANES[plane].protocol;
    this.priority = locator.priority;
    this.weight = locator.weight;
    this.#instance = instance;
    this.#peerRco = acceptsRco(locator);
    this.#salt = path.destination.reduce((hash, byte) => scramble(hash + byte), 1);
  }

  /** Only a stream has connections. */
  tunnel(connection: number): Tunnel {
    const index = this.plane === 'gte' ? connection : 0;
    this.#tunnels[index] ??= this.open(index);
    return this.#tunnels[index];
  }

  open(connection: number, source?: Address): Tunnel {
    return this.path.tunnel({
      plane: this.plane,
      instance: this.#instance,
      peerRco: this.#peerRco,
      connection,
      source,
    });
  }

  /** Rendezvous hashing: the highest bid wins a flow, with a chance in proportion to the weight. */
  bid(flowHash: number): number {
    const draw = ((scramble(flowHash ^ this.#salt) >>> 0) + 0.5) / HASH_RANGE;
    return (this.weight || 1) / -Math.log(draw);
  }
}

/** The lanes that share the traffic: those of the best priority, less any of weight 0 beside heavier ones. */
export function bestLanes(lanes: readonly Lane[]): Lane[] {
  const priority = Math.min(...lanes.map((lane) => lane.priority));
  const best = lanes.filter((lane) => lane.priority === priority);
  return best.some((lane) => lane.weight > 0) ? best.filter((lane) => lane.weight > 0) : best;
}

/** A flow keeps its lane in every process, and when other lanes come or go. */
export function laneFor(lanes: readonly Lane[], flowHash: number): Lane | undefined {
  if (lanes.length <= 1) return lanes[0];
  let winner: Lane | undefined;
  let highest = 0;
  for (const lane of lanes) {
    const bid = lane.bid(flowHash);
    if (bid <= highest) continue;
    winner = lane;
    highest = bid;
  }
  return winner;
}
