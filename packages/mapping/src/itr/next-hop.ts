import type { Address } from '@underpass/codecs';
import { PLANES, type PlaneName, type Tunnel } from '@underpass/dataplane';
import { acceptsRco, type LocatorPair } from '../negotiation.ts';
import type { Liveness } from './liveness.ts';
import type { Path } from './path.ts';

const HASH_RANGE = 2 ** 32;

/** The finaliser of MurmurHash3. */
function scramble(value: number): number {
  let hash = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

/** One choice that routing has: a plane on a path, for one instance. */
export class NextHop {
  readonly path: Path;
  readonly plane: PlaneName;
  readonly protocol: number;
  /** Of its outer protocol on its path. */
  readonly liveness: Liveness;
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
    this.liveness = path.livenessOf(this.protocol);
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

/** The hops that share the traffic: those of the best priority, less any of weight 0 beside heavier ones. */
export function bestHops(hops: readonly NextHop[]): NextHop[] {
  const priority = Math.min(...hops.map((hop) => hop.priority));
  const best = hops.filter((hop) => hop.priority === priority);
  return best.some((hop) => hop.weight > 0) ? best.filter((hop) => hop.weight > 0) : best;
}

/** A flow keeps its hop in every process, and when other hops come or go. */
export function hopFor(hops: readonly NextHop[], flowHash: number): NextHop | undefined {
  if (hops.length <= 1) return hops[0];
  let winner: NextHop | undefined;
  let highest = 0;
  for (const hop of hops) {
    const bid = hop.bid(flowHash);
    if (bid <= highest) continue;
    winner = hop;
    highest = bid;
  }
  return winner;
}
