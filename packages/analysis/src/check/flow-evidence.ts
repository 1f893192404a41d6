// Some causes show only between the wrong checksums of one flow: as something that stays the same.

import type { Cause, Finding, Span } from '@underpass/inspect';
import { hashAddresses, portsOf } from './flow-names.ts';

/** Flows and pairs of hosts that have had a wrong checksum. A full table is emptied, and evidence starts over. */
const MAX_TRAILS = 16_384;
/** How many of a flow's wrong checksums the next one is held against. */
const MAX_SIGHTINGS = 4;
/** In ones' complement, sums are equal modulo this. */
const MODULUS = 0xffff;
const WITH_PSEUDO_HEADER = new Set(['tcp', 'udp', 'icmpv6', 'dccp']);

interface Sighting<Owner> {
  readonly owner: Owner;
  readonly finding: Finding;
  readonly found: number;
  readonly expected: number;
  readonly length: number;
}

interface Trail<Owner> {
  /** The latest is last. */
  readonly sightings: Sighting<Owner>[];
  hasGoodPackets: boolean;
}

export class FlowEvidence<Owner> {
  readonly #trails = new Map<number, Trail<Owner>>();
  readonly #revise: (owner: Owner, finding: Finding, cause: Cause) => void;

  /** `revise` gives a finding its cause: the one in hand, or one of an earlier packet. */
  constructor(revise: (owner: Owner, finding: Finding, cause: Cause) => void) {
    this.#revise = revise;
  }

  get isEmpty(): boolean {
    return this.#trails.size === 0;
  }

  takeGood(view: DataView, span: Span): void {
    const trail = this.#trails.get(keyOf(view, span, 0));
    if (trail) trail.hasGoodPackets = true;
  }

  /** Holds a checksum that nothing explains against the last few of its flow, and of its two hosts. */
  takeWrong(view: DataView, span: Span, finding: Finding, owner: Owner): void {
    const { found, expected, layer } = finding;
    if (found === null || expected === null || layer !== span.kind || layer === 'sctp') return;
    if (this.#trails.size >= MAX_TRAILS) this.#trails.clear();
    const now = { owner, finding, found, expected, length: span.end - span.start };
    const ports = portsOf(view, span);
    const hosts = this.#trailAt(keyOf(view, span, 0));
    if (ports !== 0) this.#follow(this.#trailAt(keyOf(view, span, ports)), now, hosts.hasGoodPackets);
    this.#follow(hosts, now, hosts.hasGoodPackets);
  }

  #trailAt(key: number): Trail<Owner> {
    const trail = this.#trails.get(key) ?? { sightings: [], hasGoodPackets: false };
    this.#trails.set(key, trail);
    return trail;
  }

  #follow({ sightings }: Trail<Owner>, now: Sighting<Owner>, hasGoodPackets: boolean): void {
    for (const earlier of sightings) {
      const cause = causeBetween(earlier, now, hasGoodPackets);
      if (!cause) continue;
      for (const { owner, finding, found } of [...sightings, now]) {
        const isAlike = found === earlier.found || found === now.found;
        if (isAlike && isOpen(finding) && finding.cause !== cause) this.#revise(owner, finding, cause);
      }
      if (!isOpen(now.finding)) break;
    }
    sightings.push(now);
    if (sightings.length > MAX_SIGHTINGS) sightings.shift();
  }
}

function keyOf(view: DataView, span: Span, ports: number): number {
  return (
    hashAddresses(view, span, Math.imul(ports, 0x85ebca6b) + span.kind.charCodeAt(0) + span.kind.length) >> 2
  );
}

/** Whether a better cause may yet be found. */
function isOpen({ cause }: Finding): boolean {
  return cause === 'mismatch' || cause === 'constant-field';
}

function causeBetween(
  a: Sighting<unknown>,
  b: Sighting<unknown>,
  hasGoodPackets: boolean,
): Cause | undefined {
  const { layer } = b.finding;
  const isSeeded = WITH_PSEUDO_HEADER.has(layer);
  if (a.found === b.found) {
    if (isSeeded && a.length !== b.length) return layer === 'udp' ? 'adjusted-zero' : 'foreign-seed';
    if (a.finding.cause === 'foreign-seed' || a.finding.cause === 'adjusted-zero') return a.finding.cause;
    if (a.expected === b.expected) return a.finding.cause === 'mismatch' ? undefined : a.finding.cause;
    // Where others are good, these are rather copies of one packet, each with its own damage.
    return hasGoodPackets ? undefined : 'constant-field';
  }
  const error = residue(b.expected - b.found);
  // Two packets that each lost one bit have the same error once in 32 times.
  if (error === residue(a.expected - a.found))
    return isOneBit(error) || isOneBit(MODULUS - error) ? undefined : 'stale';
  return isSeeded && residue(a.found - a.length) === residue(b.found - b.length) ? 'foreign-seed' : undefined;
}

function residue(value: number): number {
  return ((value % MODULUS) + MODULUS) % MODULUS;
}

function isOneBit(value: number): boolean {
  return (value & (value - 1)) === 0;
}
