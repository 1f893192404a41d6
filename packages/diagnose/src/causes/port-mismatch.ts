import { counted } from '@underpass/analysis/wording';
import { Protocol } from '@underpass/codecs/wire';
import { deviceTypeOf, showTunnel, tunnelDevice } from '../commands.ts';
import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { NONE } from '../observations/sighting.ts';
import type { Step } from '../report.ts';
import { endsOf, portText } from '../wording.ts';
import { type Cause, evidence } from './cause.ts';
import { disagreements } from './mismatch.ts';
import { isFailing, refusalsOf } from './signs.ts';

/** The two ends send to different ports, and at least one of them is not listened on. */
export const portMismatch: Cause = {
  name: 'port-mismatch',
  explains: 'all',
  *find(seen) {
    for (const [failing, opposite] of disagreements(seen, portText)) {
      // Through a NAT, and in L2TP and Teredo, answers go to the port that the requests came from.
      if (failing.port === opposite.sourcePort || opposite.port === failing.sourcePort) continue;
      const { from, to } = endsOf(failing);
      const refusals = [failing, opposite].filter((each) =>
        refusalsOf(each).some(({ refusal }) => refusal === 'port'),
      );
      const what = (each: Direction): string => (failing.plane === opposite.plane ? '' : `${each.plane} `);
      const refused = [
        '',
        ', and one of them answers "port unreachable"',
        ', and each answers "port unreachable"',
      ];
      yield {
        direction: failing,
        related: [opposite],
        confidence: refusals.length > 0 || isFailing(seen, opposite) ? 'sure' : 'likely',
        at: 'receiver',
        weight: failing.packets.count + opposite.packets.count,
        summary: `${from} sends ${what(failing)}to ${portText(failing)}, but ${to} sends ${what(opposite)}to ${portText(opposite)}${refused[refusals.length]}.`,
        evidence: [failing, opposite].map((each) =>
          evidence(
            each,
            each.packets.packets,
            `${counted(each.packets.count, 'packet')} from ${endsOf(each).from} to ${portText(each)}`,
          ),
        ),
        steps: [
          { text: `On ${from} and ${to}, see which port each has:`, command: showTunnel(failing) },
          remedy(seen, failing, opposite),
        ],
      };
    }
  },
};

function remedy(seen: Observations, failing: Direction, opposite: Direction): Step {
  const { from } = endsOf(failing);
  const type = deviceTypeOf(opposite);
  const hasPort = opposite.protocol === Protocol.udp && opposite.instance !== NONE;
  if (!type || !hasPort)
    return { text: `Set ${from} to ${opposite.plane} on ${portText(opposite)}, as the other end is.` };
  const device = tunnelDevice(seen, failing.from);
  return {
    text: `Give both the same port. A device's port cannot be changed, so on ${from} make it anew, with its other options:`,
    command: `ip link add ${device} type ${type} id ${opposite.instance} dstport ${opposite.port}`,
  };
}
