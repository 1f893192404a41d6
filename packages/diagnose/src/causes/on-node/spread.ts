// What the requests from many outer source ports show.

import { counted } from '@underpass/analysis/wording';
import type { Count } from '../../observations/node.ts';
import { NONE } from '../../observations/sighting.ts';
import { sum } from '../../observations/tally.ts';
import { percent } from '../../wording.ts';
import { badPathClaim, splitsByPort } from '../bad-path.ts';
import { lossClaim } from '../loss.ts';
import { directionOf, type NodeRule, unansweredEvidence } from './run.ts';

const lostOf = ({ sent, answered }: Count): number => sent - answered;

export const deadPorts: NodeRule = (run) => {
  const { flows = [], heading = 'unknown' } = run.measured?.spread ?? {};
  const trials = flows.map((flow) => ({
    port: flow.sourcePort ?? NONE,
    sent: flow.sent,
    lost: lostOf(flow),
    firstPacket: flow.packets[0] ?? 0,
  }));
  if (!splitsByPort(trials)) return undefined;
  const plain = badPathClaim(directionOf(run, heading), trials, heading !== 'unknown');
  const fromFarEnd = {
    text: 'To learn which ports fail, run this on the far node:',
    command: `underpass probe ${run.source}`,
  };
  return {
    ...plain,
    evidence: unansweredEvidence(
      flows.filter(({ answered }) => answered === 0),
      'requests of the flows that lost everything',
    ),
    steps: run.out && heading !== 'back' ? plain.steps : [fromFarEnd],
  };
};

export const randomLoss: NodeRule = ({ measured, direction, target }) => {
  const { flows = [], mayBeRationed } = measured?.spread ?? {};
  const [sent, lost] = [sum(flows, (flow) => flow.sent), sum(flows, lostOf)];
  const plain = lost > 0 && !mayBeRationed ? lossClaim(direction, lost, sent) : undefined;
  const hurt = flows.filter((flow) => lostOf(flow) > 0);
  return (
    plain && {
      ...plain,
      confidence: 'likely',
      summary: `${lost} of ${sent} requests for ${target} (${percent(lost / sent)}) got no answer, spread over ${counted(hurt.length, 'flow')} of ${flows.length}. One end cannot tell in which direction they were lost.`,
      evidence: unansweredEvidence(hurt, 'requests that got no answer'),
    }
  );
};
