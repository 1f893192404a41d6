import type { Address } from './address.ts';
import type { Capture } from './capture.ts';
import { followDeliveries } from './delivery.ts';
import { type Host, Hosts } from './hosts.ts';
import type { Fate, Matching } from './matching.ts';
import type { Direction, Stream } from './model.ts';
import type { NodeState } from './node.ts';
import { pairDirections, placeCaptures } from './placement.ts';
import { entryOf } from './tally.ts';

/** All that the rules may look at. Times count from the start of their own capture, and do not compare across two. */
export class Observations {
  readonly captures: readonly Capture[];
  /** What `probe` read of the host on which it ran. */
  readonly node: NodeState | undefined;
  /** The directions of all the captures, so one that both saw is here twice. Those of traffic mirrors are not. */
  readonly directions: readonly Direction[];
  readonly mirrors: readonly Direction[];
  readonly #homes: readonly ReadonlySet<Address>[];
  readonly #hosts: readonly Hosts[];
  readonly #matching: Matching | undefined;
  readonly #bySender = new Map<Address, Map<Address, Direction[]>>();

  constructor(captures: readonly Capture[], matching?: Matching, node?: NodeState) {
    this.captures = captures;
    this.node = node;
    this.#matching = matching;
    this.#hosts = captures.map((capture) => new Hosts(capture));
    const all = captures.flatMap(({ directions }) => directions);
    for (const direction of all) {
      const byReceiver = entryOf(this.#bySender, direction.from, () => new Map());
      entryOf(byReceiver, direction.to, (): Direction[] => []).push(direction);
    }
    const seen = all.filter((direction) => this.#isTunnel(direction, all));
    this.mirrors = seen.filter((direction) => this.#isMirror(direction));
    this.directions = seen.filter((direction) => !this.#isMirror(direction));

    const [first, second] = captures;
    if (first && second && matching) pairDirections(first, second, matching);
    this.#homes = placeCaptures(captures);
    if (!first || !second || !matching) return;
    followDeliveries({ near: first, far: second, matching }, this.homeOf(0), this.homeOf(1));
    followDeliveries({ near: second, far: first, matching }, this.homeOf(1), this.homeOf(0));
  }

  /** `probe` loses packets on purpose, and knows the fate of each. Rules that go by lost packets leave those to it. */
  get isMeasured(): boolean {
    return this.node?.measured !== undefined;
  }

  /** The endpoints at or near which a capture may have been taken. */
  homeOf(capture: number): ReadonlySet<Address> {
    return this.#homes[capture] ?? new Set();
  }

  captureOf({ capture }: Pick<Direction, 'capture'>): Capture {
    return this.captures[capture] as Capture;
  }

  /** The directions from one endpoint to another, on any plane and in any capture. */
  between(from: Address, to: Address): readonly Direction[] {
    return this.#bySender.get(from)?.get(to) ?? [];
  }

  streamsIn(direction: Direction): readonly Stream[] {
    return this.#hosts[direction.capture]?.streamsIn(direction) ?? [];
  }

  /** The streams that a capture saw outside any tunnel. */
  bareStreams(capture: number): readonly Stream[] {
    return this.#hosts[capture]?.bare ?? [];
  }

  host(capture: number, address: Address): Host {
    return (this.#hosts[capture] as Hosts).of(address);
  }

  /** Whether the other capture holds a packet too. With one capture, nothing was watched. */
  fateOf(capture: number, packet: number): Fate {
    return this.#matching?.fateOf(capture, packet) ?? 'unwatched';
  }

  /** Whether either capture saw an answer to a request that the direction carried. */
  isProven(direction: Direction): boolean {
    return direction.isProven || (direction.twin?.isProven ?? false);
  }

  /** Whether the capture at its far end holds any of its packets. */
  hasArrived({ delivery, twin }: Direction): boolean {
    return twin !== undefined || (delivery?.arrived ?? 0) > 0;
  }

  #isMirror({ plane, carriesBothSides, from, to }: Direction): boolean {
    return plane === 'erspan' || (carriesBothSides && this.between(to, from).length === 0);
  }

  /** Other programs use GTE's TCP port too. A connection with no messages counts only if it failed, and is all there is. */
  #isTunnel(direction: Direction, all: readonly Direction[]): boolean {
    if (direction.plane !== 'gte') return true;
    const { from, to } = direction;
    const both = [...this.between(from, to), ...this.between(to, from)].filter(
      ({ plane }) => plane === 'gte',
    );
    const streams = both.flatMap((each) => this.streamsIn(each));
    if (streams.some(({ isCarrier }) => !isCarrier)) return true;
    const hasOpened = streams.some(({ side, hasSyn, resetTtl }) =>
      side === 0 ? !hasSyn : hasSyn || resetTtl === 0,
    );
    return !hasOpened && all.every(({ plane }) => plane === 'gte');
  }
}
