import type { Arena } from '@underpass/dataplane';
import { LocatorOwners } from '@underpass/mapping';
import type { Topology } from '@underpass/topology';
import { createLink, type Path } from '@underpass/underlay';
import { DelayLine, type DelayLineOwner } from './delay-line.ts';

export interface Direction {
  /** A change of topology replaces it, which restarts its faults and its zero-pass discovery. */
  path: Path;
  /** It outlives changes, with the packets in it. */
  readonly line: DelayLine;
}

/** The directions of links that have carried something, kept in step with the topology. */
export class Links {
  /** An external site is not on the emulated underlay. */
  owners: LocatorOwners;
  #topology: Topology;
  readonly #arena: Arena;
  readonly #owner: DelayLineOwner;
  readonly #bySender = new Map<string, Map<string, Direction>>();

  constructor(arena: Arena, topology: Topology, owner: DelayLineOwner) {
    this.#arena = arena;
    this.#topology = topology;
    this.#owner = owner;
    this.owners = new LocatorOwners(topology.localSites());
  }

  direction(from: string, to: string): Direction {
    const byReceiver = this.#bySender.get(from) ?? new Map<string, Direction>();
    const known = byReceiver.get(to);
    if (known) return known;
    const direction = { path: this.#createPath(from, to), line: new DelayLine(this.#owner) };
    this.#bySender.set(from, byReceiver.set(to, direction));
    return direction;
  }

  change(topology: Topology): void {
    const previous = this.#topology;
    this.#topology = topology;
    this.owners = new LocatorOwners(topology.localSites());
    for (const [from, to, direction] of this.#directions()) {
      direction.path = this.#createPath(from, to);
      const { delayMs } = topology.link(from, to);
      if (delayMs < previous.link(from, to).delayMs) direction.line.shortenTo(delayMs);
    }
  }

  stop(): void {
    for (const [, , { line }] of this.#directions()) line.stop();
  }

  *#directions(): Generator<[from: string, to: string, Direction]> {
    for (const [from, byReceiver] of this.#bySender) {
      for (const [to, direction] of byReceiver) yield [from, to, direction];
    }
  }

  #createPath(from: string, to: string): Path {
    const link = this.#topology.link(from, to);
    const [first, second] = link.between;
    const ends = [this.#topology.site(first), this.#topology.site(second)] as const;
    return createLink(this.#arena, link, ends)[from === first ? 0 : 1];
  }
}
