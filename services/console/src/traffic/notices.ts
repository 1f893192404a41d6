// Notices tell the user that a result is not what it seems. Journeys, flows and attached programs carry them.

import type { Topology } from '@underpass/topology';
import type { Tally } from '../tally.ts';
import type { Outcome } from './ticket.ts';

const GTE_IS_A_MODEL =
  "GTE is meeting loss, and the testbed's GTE is only a model: it has no TCP stack, so it resends after a fixed time and never slows down. " +
  'Its throughput and latency are not those of TCP inside TCP, which "underpass experiment tcp-over-tcp" measures.';

const NOT_UNWRAPPED =
  'A program has replaced the receiving site. "Delivered" means that the frame reached its device, and the testbed cannot see what it made of it.';

const LAB_IS_LATE =
  'The lab itself is delivering packets late, because the machine is busy or the traffic is more than it can carry. ' +
  'Delays and rates measured now show the lab, not the link. "underpass status" says how late it is.';

/** Lost acknowledgements would slow a real connection too, so both directions count. */
function modelMeetsLoss(topology: Topology, { message, drops }: Outcome): boolean {
  if (message === undefined) return false;
  const { from, to, plane, otherPlanes, fromEndpoint } = message.envelope;
  if (fromEndpoint || (plane !== 'gte' && !otherPlanes.some((other) => other.plane === 'gte'))) return false;
  const links = [topology.linkFrom(from, to), topology.linkFrom(to, from)];
  return drops.includes('link-queue-full') || links.some(({ loss, corrupt }) => loss + corrupt > 0);
}

/** Adds what this outcome calls for. `isChecked` says that the sender would otherwise verify what arrives. */
export function addNotices(
  notices: Set<string>,
  topology: Topology,
  outcome: Outcome,
  isChecked: boolean,
): void {
  if (modelMeetsLoss(topology, outcome)) notices.add(GTE_IS_A_MODEL);
  if (isChecked && outcome.message?.envelope.toEndpoint) notices.add(NOT_UNWRAPPED);
}

/** The notices of a flow or a program. The one about timing goes away if later packets outweigh the late ones. */
export function noticesOf({ notices, lateness }: Tally): string[] {
  return lateness.isTrusted ? [...notices] : [...notices, LAB_IS_LATE];
}
