import type { Arena } from '@underpass/dataplane';
import { LocatorOwners } from '@underpass/mapping';
import type { Topology } from '@underpass/topology';
import { createLink, longestDelayMs, type Path } from '@underpass/underlay';
import { DelayLine, type DelayLineOwner } from './delay-line.ts';

export interface Direction {
  /** A change of topology replaces it, which restarts its faults and its zero-pass discovery. */
  path: Path;
  /** It outlives changes, with the packets in it. */
  readonly line: DelayLine;
  /** Probes and control messages do not wait behind traffic. */
  readonly controlLine: DelayLine;
}

/** The directions of links that have carried something, kept in step with the topology. */
export class Links {
  /** An external site is not on the emulated underlay. */
  owners: LocatorOwners;
  #topology: Topology;
  readonly #arena: Arena;
  readonly #owner: DelayLineOwner;
  /** Has room of its own, which traffic cannot use up. */
  readonly #controlOwner: DelayLineOwner;
  readonly #bySender = new Map<string, Map<string, Direction>>();

  constructor(arena: Arena, topology: Topology, owner: DelayLineOwner) {
    this.#arena = arena;
    this.#topology = topology;
    this.#owner = owner;
    this.#controlOwner = {
      heldBytes: 0,
      arrive: (parcel) => owner.arrive(parcel),
      overflow: (parcel) => owner.overflow(parcel),
    };
    this.owners = new LocatorOwners(topology.localSites());
  }

  direction(from: string, to: string): Direction {
    const byReceiver = this.#bySender.get(from) ?? new Map<string, Direction>();
    const known = byReceiver.get(to);
    if (known) return known;
    const direction = {
      path: this.#createPath(from, to),
      line: new DelayLine(this.#owner),
      controlLine: new DelayLine(this.#controlOwner),
    };
    this.#bySender.set(from, byReceiver.set(to, direction));
    return direction;
  }

  has(site: string): boolean {
    return this.#topology.sites.has(site);
  }

  change(topology: Topology): void {
    const previous = this.#topology;
    this.#topology = topology;
    this.owners = new LocatorOwners(topology.localSites());
    for (const [from, to, direction] of this.#directions()) {
      const isGone = !this.has(from) || !this.has(to);
      const delayMs = isGone ? 0 : longestDelayMs(topology.link(from, to));
      if (isGone) this.#bySender.get(from)?.delete(to);
      else direction.path = this.#createPath(from, to);
      if (delayMs >= longestDelayMs(previous.link(from, to))) continue;
      for (const line of [direction.line, direction.controlLine]) line.shortenTo(delayMs);
    }
    for (const name of this.#bySender.keys()) if (!this.has(name)) this.#bySender.delete(name);
  }

  stop(): void {
    for (const [, , { line, controlLine }] of this.#directions()) {
      line.stop();
      controlLine.stop();
    }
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
