import { counted } from '@underpass/analysis/wording';
import { addressText } from '../observations/address.ts';
import type { Direction, Stream } from '../observations/model.ts';
import { sum } from '../observations/tally.ts';
import { endsOf, requestsText } from '../wording.ts';
import { type Cause, evidence } from './cause.ts';
import { countIgnored, ENOUGH, lastDeviceOf, packetsOf } from './signs.ts';

/** A web cache answers directly by design. */
const ONE_WAY_PLANES = ['wccp'];

/**
 * Requests come in the tunnel, and their answers leave without it. A load balancer with direct server return does
 * this on purpose, and then its connections make progress.
 */
export const notTunnelled: Cause = {
  name: 'not-tunnelled',
  explains: 'all',
  *find(seen) {
    for (const direction of seen.directions) {
      const requests = seen
        .streamsIn(direction)
        .filter((stream) => stream.requests > 0 && bareAnswers(stream, direction).length > 0);
      const [first] = requests;
      if (!first) continue;
      const { from, to } = endsOf(direction);
      const works = requests.some(
        ({ flow, ignored, hasSyn, requests: count, resent }) =>
          flow.kind === 'tcp' && ignored === 0 && count - resent > (hasSyn ? 1 : 0),
      );
      if (works || ONE_WAY_PLANES.includes(direction.plane)) {
        yield {
          direction,
          note: `${to} answers requests from ${from} outside the tunnel, as with direct server return.`,
        };
        continue;
      }
      if (countIgnored(requests) < ENOUGH) continue;
      const answers = requests.flatMap((stream) => bareAnswers(stream, direction));
      const count = sum(answers, ({ packets }) => packets);
      const asker = addressText(first.source);
      yield {
        direction: { from: direction.to, to: direction.from },
        related: [direction],
        confidence: 'sure',
        at: 'sender',
        device: lastDeviceOf(seen, direction.capture, answers[0] as Stream),
        weight: countIgnored(requests) + count,
        summary: `Requests from ${asker} reach ${to} in the tunnel, but the answers leave it bare. It has no route to ${asker} through the tunnel.`,
        evidence: [
          evidence(
            direction,
            packetsOf(requests),
            `${requestsText(requests, countIgnored(requests))} in the tunnel`,
          ),
          evidence(direction, packetsOf(answers), `${counted(count, 'answer')} outside it`),
        ],
        steps: [
          {
            text: `On ${to}, see which route and which policy rule the answers take:`,
            command: `ip route get ${asker}; ip rule`,
          },
          {
            text: `Route ${asker}'s whole subnet through the tunnel device. For this one host:`,
            command: `ip route replace ${asker} dev DEV`,
          },
        ],
      };
    }
  },
};

/** The answers to a tunnelled stream that crossed the underlay bare, if none was tunnelled. */
function bareAnswers(request: Stream, direction: Direction): Stream[] {
  const opposites = request.opposites();
  if (opposites.length === 0 || opposites.some((each) => each.direction)) return [];
  // On a host, a bare answer is normal on the devices through which the request came in, such as the tunnel's own.
  const inward = new Set(request.copies().map(({ device }) => device));
  return opposites.filter(({ device, heading }) =>
    device === direction.device
      ? heading !== 'in' || direction.sent > 0
      : heading === 'out' && !inward.has(device) && direction.sent === 0,
  );
}
