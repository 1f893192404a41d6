// Requests that were answered late or twice. One end cannot tell whether that befell the request or its answer.

import type { Share } from '../../observations/node.ts';
import { percent } from '../../wording.ts';
import { type Claim, evidence } from '../cause.ts';
import { ENOUGH } from '../signs.ts';
import type { NodeRule, Run } from './run.ts';

function claim(
  { direction, target }: Run,
  share: Share | undefined,
  fate: string,
  advice: string,
): Claim | undefined {
  if (!share || share.count < ENOUGH) return undefined;
  const { count, of, packets } = share;
  return {
    direction,
    confidence: 'likely',
    at: 'unknown',
    weight: count,
    rate: count / of,
    summary: `${count} of ${of} requests for ${target} (${percent(count / of)}) were ${fate}.`,
    evidence: [evidence({ capture: 0 }, packets, `requests that were ${fate}`)],
    steps: [
      {
        text: `${advice} On both nodes, this shows how any bond is set up:`,
        command: 'ip -d link show type bond',
      },
    ],
  };
}

export const outOfOrder: NodeRule = (run) =>
  claim(
    run,
    run.measured?.overtaken,
    'answered after a later one of the same flow',
    'Look for a bond or a router that spreads packets, instead of flows, over its links.',
  );

export const answeredTwice: NodeRule = (run) =>
  claim(
    run,
    run.measured?.answeredTwice,
    'answered more than once',
    'Look for a bond in broadcast mode, or an endpoint that the FDB lists twice.',
  );
