import { isDeepStrictEqual } from 'node:util';
import type { Arena } from '@underpass/dataplane';
import { LocatorOwners } from '@underpass/mapping';
import type { Link, Topology } from '@underpass/topology';
import {
  createFirewalls,
  createLink,
  type Firewalls,
  flipBit,
  longestDelayMs,
  type Path,
} from '@underpass/underlay';
import { DelayLine, type DelayLineOwner } from './delay-line.ts';

export interface Direction {
  readonly path: Path;
  /** The first site of the link's `between`, which is the same for both directions. */
  readonly firstSite: string;
  /** It outlives changes of the topology, with the packets in it. */
  readonly line: DelayLine;
  /** Probes and control messages do not wait behind traffic. */
  readonly controlLine: DelayLine;
}

interface LiveLink {
  readonly settings: Link;
  readonly firewalls: Firewalls;
  /** From the first site of `settings.between`, and from the second. */
  readonly directions: readonly [Direction, Direction];
}

/** The links that have carried something, kept in step with the topology. */
export class Links {
  /** An external site is not on the emulated underlay. */
  owners: LocatorOwners;
  #topology: Topology;
  readonly #arena: Arena;
  readonly #owner: DelayLineOwner;
  /** Has room of its own, which traffic cannot use up. */
  readonly #controlOwner: DelayLineOwner;
  /** Under the name of the site that sorts first, and then of the other. */
  readonly #links = new Map<string, Map<string, LiveLink>>();

  constructor(arena: Arena, topology: Topology, owner: DelayLineOwner) {
    this.#arena = arena;
    this.#topology = topology;
    this.#owner = owner;
    this.#controlOwner = {
      heldBytes: 0,
      arrive: (flight, heldMs) => owner.arrive(flight, heldMs),
      overflow: (flight) => owner.overflow(flight),
    };
    this.owners = new LocatorOwners(topology.localSites());
  }

  direction(from: string, to: string): Direction {
    const link = from < to ? this.#link(from, to) : this.#link(to, from);
    return directionFrom(link, from);
  }

  has(site: string): boolean {
    return this.#topology.sites.has(site);
  }

  /** Every path is made anew, which restarts its faults and its zero-pass discovery. */
  change(topology: Topology): void {
    this.#topology = topology;
    this.owners = new LocatorOwners(topology.localSites());
    for (const [a, links] of this.#links) {
      for (const [b, former] of links) {
        const link = this.has(a) && this.has(b) ? this.#create(a, b, former) : undefined;
        if (link) links.set(b, link);
        else links.delete(b);
        for (const sender of [a, b]) {
          const { path, line, controlLine } = directionFrom(former, sender);
          const delayMs = link ? longestDelayMs(directionFrom(link, sender).path.link) : 0;
          if (delayMs >= longestDelayMs(path.link)) continue;
          line.shortenTo(delayMs);
          controlLine.shortenTo(delayMs);
        }
      }
      if (links.size === 0) this.#links.delete(a);
    }
  }

  stop(): void {
    for (const links of this.#links.values()) {
      for (const { line, controlLine } of [...links.values()].flatMap(({ directions }) => directions)) {
        line.stop();
        controlLine.stop();
      }
    }
  }

  #link(a: string, b: string): LiveLink {
    const known = this.#links.get(a)?.get(b);
    if (known) return known;
    const link = this.#create(a, b);
    this.#links.set(a, (this.#links.get(a) ?? new Map<string, LiveLink>()).set(b, link));
    return link;
  }

  /** Firewalls remember their flows unless the link's boxes have changed. */
  #create(a: string, b: string, former?: LiveLink): LiveLink {
    const settings = this.#topology.link(a, b);
    const [first, second] = settings.between;
    const ends = [this.#topology.site(first), this.#topology.site(second)] as const;
    const hasSameBoxes = former && isDeepStrictEqual(former.settings.via, settings.via);
    const firewalls = hasSameBoxes ? former.firewalls : createFirewalls(settings);
    const [forward, backward] = createLink(this.#arena, settings, ends, flipBit, firewalls);
    const lines = (sender: string): Pick<Direction, 'line' | 'controlLine'> =>
      former
        ? directionFrom(former, sender)
        : { line: new DelayLine(this.#owner), controlLine: new DelayLine(this.#controlOwner) };
    const directions = [
      { ...lines(first), path: forward, firstSite: first },
      { ...lines(second), path: backward, firstSite: first },
    ] as const;
    return { settings, firewalls, directions };
  }
}

function directionFrom({ settings, directions }: LiveLink, sender: string): Direction {
  return directions[sender === settings.between[0] ? 0 : 1];
}
