// Works out at which endpoint each capture was taken, since the user may name the files in either order.

import { type Address, isMulticast } from './address.ts';
import type { Capture } from './capture.ts';
import type { Matching } from './matching.ts';
import type { Direction } from './model.ts';

import { entryOf, sum } from './tally.ts';

/** The TTLs with which hosts send. A packet with any other has passed a router. */
const INITIAL_TTLS = [64, 128, 255];
/** In seconds. Timestamps in microseconds can differ by this much through rounding alone. */
const ROUNDING = 2.5e-6;

/** In seconds. */
const LONGEST_DELAY = 0.2;

export function hasPassedRouter(ttl: number): boolean {
  return ttl > 1 && !INITIAL_TTLS.includes(ttl);
}

/** The same for a direction in either capture, unless a NAT lies between the two. */
export function identityOf({ plane, from, to, port, instance }: Direction): string {
  return JSON.stringify([plane, from, to, port, instance]);
}

/** Gives each direction its twin in the other capture: the one with its addresses, or else with its packets. */
export function pairDirections(first: Capture, second: Capture, matching: Matching): void {
  const byIdentity = new Map(second.directions.map((direction) => [identityOf(direction), direction]));
  for (const direction of first.directions) link(direction, byIdentity.get(identityOf(direction)));
  if (first.directions.every(({ twin }) => twin)) return;

  for (let packet = 1; packet <= first.packets; packet++) {
    const direction = first.directionOf(packet);
    if (!direction || direction.twin) continue;
    const other = second.directionOf(matching.partnerOf(0, packet));
    // Copies of one flooded frame match each other, although they go from one endpoint to different ones.
    const isCopy = other?.from === direction.from && direction.flooded === direction.packets.count;

    if (other && !other.twin && !isCopy && other.plane === direction.plane) link(direction, other);
  }
}

function link(direction: Direction, twin: Direction | undefined): void {
  if (!twin || twin.packets.count === 0 || direction.packets.count === 0) return;
  direction.twin = twin;
  twin.twin = direction;
}

/** The endpoints at or near which each capture may have been taken. An empty set says nothing. */
export function placeCaptures(captures: readonly Capture[]): Set<Address>[] {
  const votes = captures.map(() => new Map<Address, number>());
  const vote = (capture: number, address: Address, weight: number): void => {
    votes[capture]?.set(address, (votes[capture].get(address) ?? 0) + weight);
  };
  for (const { directions, index } of captures) {
    const shared = new Set(
      directions.filter(({ twin }) => twin).map(({ from, to }) => JSON.stringify([from, to])),
    );
    for (const direction of directions) {
      const { twin, from, to } = direction;
      const weight =
        leaning(direction) || (twin ? leadOver(direction, twin) || earliness(captures, direction, twin) : 0);
      // If both captures hold one direction and only this one holds the other, that one was lost after it.
      if (shared.has(JSON.stringify([to, from])) && !shared.has(JSON.stringify([from, to])) && weight === 0) {
        for (const [capture, sign] of [
          [index, 1],
          [1 - index, -1],
        ] as const) {
          vote(capture, from, 1e4 * sign);
          vote(capture, to, -1e4 * sign);
        }
      }
      vote(index, from, weight);
      vote(index, to, -weight);
    }
  }
  const homes = captures.map((capture, index) => {
    const chosen = [...(votes[index] ?? [])].filter(
      ([address, weight]) => weight > 0 && !isMulticast(address),
    );
    return chosen.length > 0 ? new Set(chosen.map(([address]) => address)) : guessHome(capture);
  });
  // Two captures are taken at two places.
  for (const [home, other] of [homes, homes.toReversed()]) {
    const [only] = other?.size === 1 ? other : [];
    if (home && home.size > 1 && only !== undefined) home.delete(only);
  }
  return homes;
}

/** Positive if the capturing host sent a direction's packets, negative if it received them, and 0 if that is unknown. */
function leaning({ sent, received }: Direction): number {
  return sent > 0 === received > 0 ? 0 : 1e9 * Math.sign(sent - received);
}

/** Positive if `direction` was captured nearer the sender than its twin. Surer signs weigh more. */
function leadOver(direction: Direction, twin: Direction): number {
  if (leaning(twin) !== 0) return -leaning(twin);
  if (direction.ttl !== twin.ttl && direction.sourcePort === twin.sourcePort)
    return 1e6 * Math.sign(direction.ttl - twin.ttl);
  const longerWait = direction.quickestAnswer - twin.quickestAnswer;
  if (Number.isFinite(longerWait) && Math.abs(longerWait) > ROUNDING) return 1e3 * Math.sign(longerWait);
  const distinct = ({ packets, repeats }: Direction): number => packets.count - repeats.count;
  return Math.sign(distinct(direction) - distinct(twin));
}

/** The weakest sign: where the two clocks nearly agree, the sender's capture saw the first packet first. */
function earliness(captures: readonly Capture[], direction: Direction, twin: Direction): number {
  const startOf = ({ capture, packets }: Direction): number =>
    (captures[capture]?.epoch ?? 0) + packets.firstTime;
  const lead = startOf(twin) - startOf(direction);
  return Math.abs(lead) < LONGEST_DELAY ? Math.sign(lead) / 1000 : 0;
}

/** A node is an end of every tunnel that it sees. Of two ends, it is the one whose packets have passed no router. */
function guessHome({ directions }: Capture): Set<Address> {
  const peers = new Map<Address, Set<Address>>();
  for (const { from, to } of directions) {
    if (isMulticast(to)) continue;
    entryOf(peers, from, () => new Set()).add(to);
    entryOf(peers, to, () => new Set()).add(from);
  }
  const most = [...peers.values()].reduce((largest, { size }) => Math.max(largest, size), 0);
  const hubs = [...peers.keys()].filter((address) => peers.get(address)?.size === most);
  if (hubs.length !== 2) return new Set(hubs);
  const routed = hubs.map((hub) =>
    sum(directions, ({ from, ttl, packets }) => (from === hub && hasPassedRouter(ttl) ? packets.count : 0)),
  );
  const fresh = hubs.filter(
    (hub, place) => routed[place] === 0 && directions.some(({ from }) => from === hub),
  );
  return new Set(fresh.length === 1 && routed.some((count) => count > 0) ? fresh : hubs);
}
