// How a cause takes in what `probe` read and measured. The rules in this folder add to those that read captures.

import { parseAddress } from '@underpass/codecs';
import { Protocol, viewOf } from '@underpass/codecs/wire';
import { type Address, AddressReader } from '../../observations/address.ts';
import type { Direction, Route } from '../../observations/model.ts';
import type { Count, Heading, NodeState } from '../../observations/node.ts';
import type { Observations } from '../../observations/observations.ts';
import { NONE } from '../../observations/sighting.ts';
import type { Evidence } from '../../report.ts';
import { type Cause, type Claim, evidence } from '../cause.ts';

/** One run of `probe`, with its place among the observations. */
export interface Run extends NodeState {
  readonly seen: Observations;
  /** The capture's direction from the node to the endpoint, if any packet left in a tunnel that could be read. */
  readonly out: Direction | undefined;
  /** That direction, or else as much of it as is known. With no endpoint, its ends are the source and the target. */
  readonly direction: Route;
}

export type NodeRule = (run: Run) => Claim | undefined;

/** The weight of a fault in the node's own tables. It stops every packet, so it comes before any other finding. */
export const EVERY_PACKET = 1_000_000;

export function addressFrom(text: string): Address {
  const bytes = parseAddress(text);
  const reader = new AddressReader();
  reader.read(viewOf(bytes), 0, bytes.length === 4 ? 4 : 6);
  return reader.keep();
}

export function runOf(seen: Observations): Run | undefined {
  const { node } = seen;
  if (!node) return undefined;
  const { endpoint, fdb, source, target, tunnel } = node;
  const far = (endpoint ? [endpoint.address] : (fdb?.endpoints ?? [])).map(addressFrom);
  const out = seen.directions.find(({ to, sent }) => sent > 0 && far.includes(to));
  const { from, to, plane, protocol, port } = out ?? {
    from: addressFrom(endpoint?.local ?? source ?? target),
    to: addressFrom(endpoint?.address ?? target),
    plane: tunnel?.plane ?? '',
    protocol: Protocol.udp,
    port: tunnel?.port ?? NONE,
  };
  const direction = { from, to, plane, protocol, port, overhead: endpoint?.overhead ?? 0 };
  return { ...node, seen, out, direction };
}

/** The direction in which packets fail. If that is not known, it is the way out. */
export function directionOf({ direction }: Run, heading: Heading): Route {
  return heading === 'back' ? { ...direction, from: direction.to, to: direction.from } : direction;
}

export function unansweredEvidence(counts: readonly Pick<Count, 'packets'>[], shows: string): Evidence[] {
  return [
    evidence(
      { capture: 0 },
      counts.flatMap(({ packets }) => packets),
      shows,
    ),
  ];
}

/** Gives a cause a further rule, for what only the node can show. */
export function alsoOnNode(cause: Cause, rule: NodeRule): Cause {
  return {
    ...cause,
    *find(seen) {
      const run = runOf(seen);
      const claim = run && rule(run);
      if (claim) yield claim;
      yield* cause.find(seen);
    },
  };
}

/** The same, where the further rule knows all that the cause could infer from the run's capture. */
export function insteadOnNode(cause: Cause, rule: NodeRule): Cause {
  return alsoOnNode({ ...cause, find: (seen) => (seen.node ? [] : cause.find(seen)) }, rule);
}

/** `probe` knocks on a port that nobody asked the target to open, so the target's own refusal is no fault. */
export function unlessByTarget(cause: Cause): Cause {
  return {
    ...cause,
    *find(seen) {
      const target = seen.node && addressFrom(seen.node.target);
      for (const found of cause.find(seen))
        if (target === undefined || ('summary' in found && found.address !== target)) yield found;
    },
  };
}
