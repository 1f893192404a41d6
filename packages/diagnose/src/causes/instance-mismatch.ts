import { counted } from '@underpass/analysis/wording';
import { deviceTypeOf, showTunnel, tunnelDevice } from '../commands.ts';
import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { NONE } from '../observations/sighting.ts';
import type { Step } from '../report.ts';
import { endsOf, instanceNoun, instanceText } from '../wording.ts';
import { type Cause, evidence } from './cause.ts';
import { disagreements } from './mismatch.ts';
import { isFailing, isUndelivered } from './signs.ts';

/** The two ends use different VNIs, instances or keys, and at least one of them is not accepted. */
export const instanceMismatch: Cause = {
  name: 'instance-mismatch',
  explains: 'all',
  *find(seen) {
    for (const [failing, opposite] of disagreements(seen, ({ instance }) => instance)) {
      if (
        carriesIdentities(seen, failing) ||
        failing.plane !== opposite.plane ||
        isUndelivered(seen, failing)
      )
        continue;
      const { from, to } = endsOf(failing);
      yield {
        direction: failing,
        related: [opposite],
        confidence: isFailing(seen, opposite) ? 'sure' : 'likely',
        at: 'receiver',
        weight: failing.packets.count + opposite.packets.count,
        summary: `${from} sends with ${instanceText(failing)}, but ${to} sends with ${instanceText(opposite)}. An endpoint silently drops a ${instanceNoun(failing.plane)} that it does not have.`,
        evidence: [failing, opposite].map((each) =>
          evidence(
            each,
            each.packets.packets,
            `${counted(each.packets.count, 'packet')} from ${endsOf(each).from} with ${instanceText(each)}`,
          ),
        ),
        steps: [
          {
            text: `On ${from} and ${to}, see which ${instanceNoun(failing.plane)} each has:`,
            command: showTunnel(failing),
          },
          remedy(seen, failing, opposite),
        ],
      };
    }
  },
};

/**
 * Cilium puts the sender's security identity in the VNI. It shows as several VNIs from one end, none of which comes
 * back. Tenants with a VNI each would have most of them in common.
 */
function carriesIdentities(seen: Observations, { from, to }: Direction): boolean {
  const [forward, back] = [seen.between(from, to), seen.between(to, from)].map(
    (all) => new Set(all.map(({ instance }) => instance)),
  ) as [Set<number>, Set<number>];
  return Math.max(forward.size, back.size) > 1 && [...forward].every((instance) => !back.has(instance));
}

function remedy(seen: Observations, failing: Direction, opposite: Direction): Step {
  const { from } = endsOf(failing);
  const type = deviceTypeOf(failing);
  if (!type || failing.port === NONE || opposite.instance === NONE)
    return { text: `Give both the same, as by setting ${from} to ${instanceText(opposite)}.` };
  return {
    text: `Give both the same. A device's VNI cannot be changed, so on ${from} make it anew, with its other options:`,
    command: `ip link add ${tunnelDevice(seen, failing.from)} type ${type} id ${opposite.instance} dstport ${failing.port}`,
  };
}
