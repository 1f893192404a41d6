import type { DropReason, Packet, PlaneName, Tunnel } from '@underpass/dataplane';
import { acceptedPlanes, pairsFor } from '../negotiation.ts';
import type { ItrContext } from './context.ts';
import { bestLanes, Lane, laneFor } from './lane.ts';
import type { Peer } from './peer.ts';

/** Why a packet did not take a plane that both sites have. */
export type FallThrough = DropReason | 'path-blocked' | 'locator-unreachable';

/** How a packet got its tunnel, for a trace. */
export interface RouteTrace {
  accepted: readonly PlaneName[];
  readonly passedOver: { readonly plane: PlaneName; readonly reason: FallThrough }[];
  /** No path that could carry the packet seems to work, so it takes the preferred one all the same. */
  lastResort: boolean;
}

interface Choice {
  readonly plane: PlaneName;
  readonly working: readonly Lane[];
  readonly preferred: readonly Lane[];
  /** Why `working` is empty, if it is. */
  readonly excuse: FallThrough;
}

/** The outcome of negotiating one list of planes with one peer, ready for use on each packet. */
export class Selector {
  readonly instance: number;
  readonly forced: PlaneName | undefined;
  /** In the order of the planes offered. */
  readonly lanes: readonly Lane[];
  /** Whether a filter on one outer protocol would leave another way. */
  readonly hasFallback: boolean;
  readonly #accepted: readonly PlaneName[];
  readonly #choices: readonly Choice[];
  readonly #nothingInCommon: boolean;
  readonly #fallThroughs: Map<string, number>;

  constructor({ site, counters }: ItrContext, peer: Peer, instance: number, forced: PlaneName | undefined) {
    const { locators } = peer;
    this.instance = instance;
    this.forced = forced;
    this.#fallThroughs = counters.fallThroughs;
    this.#accepted = acceptedPlanes(forced ? [forced] : site.settings.planes, locators);
    this.#nothingInCommon = this.#accepted.length === 0 && locators.some(({ address }) => address);
    this.lanes = this.#accepted.flatMap((plane) =>
      pairsFor(site, plane, locators).map((pair) => new Lane(peer.pathFor(pair), plane, instance, pair)),
    );
    this.hasFallback = new Set(this.lanes.map((lane) => lane.protocol)).size > 1;
    this.#choices = this.#accepted.map((plane) => this.#choiceOf(plane));
  }

  choose(packet: Packet, connection: number, trace: RouteTrace | undefined): Tunnel | DropReason {
    if (trace) trace.accepted = this.#accepted;
    let firstReason: FallThrough | undefined;
    for (const { plane, working, excuse } of this.#choices) {
      const tunnel = laneFor(working, packet.flowHash)?.tunnel(connection);
      const reason = tunnel ? tunnel.refusal(packet) : excuse;
      if (tunnel && !reason) {
        if (firstReason) this.#fallThroughs.set(firstReason, (this.#fallThroughs.get(firstReason) ?? 0) + 1);
        return tunnel;
      }
      firstReason ??= reason;
      trace?.passedOver.push({ plane, reason: reason ?? excuse });
    }
    return this.#lastResort(packet, connection, trace);
  }

  /** Probes may be wrong, and if they are right the path's own drop reason says the most. */
  #lastResort(packet: Packet, connection: number, trace: RouteTrace | undefined): Tunnel | DropReason {
    let firstRefusal: DropReason | undefined;
    for (const { preferred } of this.#choices) {
      const tunnel = laneFor(preferred, packet.flowHash)?.tunnel(connection);
      const refusal = tunnel?.refusal(packet);
      if (tunnel && !refusal) {
        if (trace) trace.lastResort = true;
        return tunnel;
      }
      firstRefusal ??= refusal;
    }
    return firstRefusal ?? (this.#nothingInCommon ? 'no-common-plane' : 'no-locator');
  }

  #choiceOf(plane: PlaneName): Choice {
    const lanes = this.lanes.filter((lane) => lane.plane === plane);
    // A peer that answers on no locator may just not speak the control protocol.
    const anyAnswers = this.lanes.some(({ path }) => !path.isPrefix && path.reachable);
    const reachable = lanes.filter(({ path }) => path.reachable || !anyAnswers);
    const open = reachable.filter(({ path, protocol }) => !path.blocked.has(protocol));
    const whyUnusable = reachable.length > 0 ? 'path-blocked' : 'locator-unreachable';
    return {
      plane,
      working: bestLanes(open),
      preferred: bestLanes(reachable.length > 0 ? reachable : lanes),
      excuse: lanes.length > 0 ? whyUnusable : 'no-locator',
    };
  }
}
