import type { Locator } from '@underpass/codecs/lisp-control';
import type { DropReason, Packet, PlaneName, Tunnel } from '@underpass/dataplane';
import { acceptedPlanes, type LocatorPair, pairsFor } from '../negotiation.ts';
import type { ItrContext } from './context.ts';
import { bestHops, hopFor, NextHop } from './next-hop.ts';
import type { Path } from './path.ts';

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
  readonly working: readonly NextHop[];
  readonly preferred: readonly NextHop[];
  /** Why `working` is empty, if it is. */
  readonly excuse: FallThrough;
}

/** What a selector needs of a peer. */
interface Destination {
  readonly locators: readonly Locator[];
  pathFor(pair: LocatorPair): Path;
}

/**
 * Silence counts against a path only while another path to the peer answers. A peer that answers nowhere may
 * just not know our probes, so it goes on getting traffic. Data probes are believed before RLOC-probes.
 */
function usablePaths(all: readonly Path[]): readonly Path[] {
  const carrying = all.some(({ data }) => data.state === 'up') ? all.filter(({ data }) => !data.isDown) : all;
  const anyAnswers = carrying.some((path) => !path.isPrefix && !path.isLocatorDown);
  return anyAnswers ? carrying.filter((path) => !path.isLocatorDown) : carrying;
}

/** The outcome of negotiating one list of planes with one peer, ready for use on each packet. */
export class Selector {
  readonly instance: number;
  readonly forced: PlaneName | undefined;
  /** In the order of the planes offered, and within a plane by priority. */
  readonly hops: readonly NextHop[];
  /** Whether a filter on one outer protocol would leave another to fall back to. */
  readonly hasFallback: boolean;
  /** The drop reason for when there are no `hops`. */
  readonly whyNoHop: DropReason;
  readonly #accepted: readonly PlaneName[];
  readonly #choices: readonly Choice[];
  readonly #fallThroughs: Map<string, number>;
  /** The first plane's tunnel, once it is known that every flow tries that one first. */
  #usual: Tunnel | undefined = undefined;

  constructor(
    { site, counters }: ItrContext,
    peer: Destination,
    instance: number,
    forced: PlaneName | undefined,
  ) {
    const { locators } = peer;
    this.instance = instance;
    this.forced = forced;
    this.#fallThroughs = counters.fallThroughs;
    this.#accepted = acceptedPlanes(forced ? [forced] : site.settings.planes, locators);
    const hasNothingInCommon = this.#accepted.length === 0 && locators.some(({ address }) => address);
    this.whyNoHop = hasNothingInCommon ? 'no-common-plane' : 'no-locator';
    this.hops = this.#accepted.flatMap((plane) =>
      pairsFor(site, plane, locators)
        .map((pair) => new NextHop(peer.pathFor(pair), plane, instance, pair))
        .sort((a, b) => a.priority - b.priority),
    );
    this.hasFallback = new Set(this.hops.map((hop) => hop.protocol)).size > 1;
    const usable = usablePaths(this.hops.map(({ path }) => path));
    this.#choices = this.#accepted.map((plane) => this.#choiceOf(plane, usable));
  }

  /** Whether the hop gets a share of its plane's traffic. */
  isWorking(hop: NextHop): boolean {
    return this.#choices.some(({ working }) => working.includes(hop));
  }

  choose(packet: Packet, connection: number, trace: RouteTrace | undefined): Tunnel | DropReason {
    const usual = this.#usual;
    if (usual !== undefined && trace === undefined && usual.refusal(packet) === undefined) return usual;
    return this.#search(packet, connection, trace);
  }

  #search(packet: Packet, connection: number, trace: RouteTrace | undefined): Tunnel | DropReason {
    if (trace) trace.accepted = this.#accepted;
    let firstReason: FallThrough | undefined;
    for (const { plane, working, excuse } of this.#choices) {
      const tunnel = hopFor(working, packet.flowHash)?.tunnel(connection);
      const reason = tunnel ? tunnel.refusal(packet) : excuse;
      if (tunnel && !reason) {
        if (firstReason) this.#fallThroughs.set(firstReason, (this.#fallThroughs.get(firstReason) ?? 0) + 1);
        else if (working.length === 1 && !tunnel.stream) this.#usual = tunnel;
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
      const tunnel = hopFor(preferred, packet.flowHash)?.tunnel(connection);
      const refusal = tunnel?.refusal(packet);
      if (tunnel && !refusal) {
        if (trace) trace.lastResort = true;
        return tunnel;
      }
      firstRefusal ??= refusal;
    }
    return firstRefusal ?? this.whyNoHop;
  }

  #choiceOf(plane: PlaneName, usable: readonly Path[]): Choice {
    const hops = this.hops.filter((hop) => hop.plane === plane);
    const reachable = hops.filter(({ path }) => usable.includes(path));
    const open = reachable.filter(({ liveness }) => !liveness.isDown);
    const whyUnusable = reachable.length > 0 ? 'path-blocked' : 'locator-unreachable';
    return {
      plane,
      working: bestHops(open),
      preferred: bestHops(reachable.length > 0 ? reachable : hops),
      excuse: hops.length > 0 ? whyUnusable : 'no-locator',
    };
  }
}
