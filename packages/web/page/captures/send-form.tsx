import type { VNode } from 'preact';
import { api, apiPath, queryString } from '../api/client.ts';
import type { Testbed } from '../api/testbed.ts';
import type { CapturedPacket, CaptureReport, ReplayReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { useLoaded } from '../api/use-loaded.ts';
import { sendOnJourney } from '../journey/journey-view.tsx';
import { goTo } from '../shell/route.ts';
import { Panel } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { type PacketRoute, RouteFields } from '../ui/route-fields.tsx';
import { datagramOf, innerPacket, isFragment, outerPacket, type Sendable } from './sendable.ts';

interface SendProps {
  readonly testbed: Testbed;
  readonly route: PacketRoute;
  readonly capture: CaptureReport;
  readonly packet: CapturedPacket | undefined;
}

/** How many packets after a fragment are searched for the one that completes its datagram. */
const MOST_SEARCHED = 64;

/** The packet with which the console keeps a fragment's whole datagram, or null if there is none nearby. */
async function findLastFragment(
  { id, packets }: CaptureReport,
  fragment: CapturedPacket,
): Promise<CapturedPacket | null> {
  for (let index = fragment.index + 1; index <= Math.min(packets, fragment.index + MOST_SEARCHED); index++) {
    const later = await api.get<CapturedPacket>(apiPath('captures', id, 'packets', String(index)));
    if (later.completes.length > 0 && datagramOf(later) === datagramOf(fragment)) return later;
  }
  return null;
}

export function SendForm({ testbed, route, capture, packet }: SendProps): VNode {
  const action = useAction();
  const early = packet && packet.completes.length === 0 && isFragment(packet) ? packet : undefined;
  const last = useLoaded(
    early && String(early.index),
    async () => early && findLastFragment(capture, early),
  ).value;
  const carrier = early ? last : packet;
  const inner = carrier && innerPacket(carrier);
  const send = (bytes: Sendable): unknown => sendOnJourney(action, { ...route, ...bytes });
  const replay = (): unknown =>
    action.run(() => api.post<ReplayReport>(apiPath('captures', capture.id, 'replay') + queryString(route)), {
      after: ({ id, verdicts }) => goTo('captures', verdicts ? { id } : {}),
    });

  return (
    <Panel title="Send through the testbed" tools={action.isBusy && <output class="hint">Sending…</output>}>
      <Refusals of={action}>
        <div class="padded form-row">
          <RouteFields testbed={testbed} route={route} byAddress />
          <button
            type="button"
            class="primary"
            disabled={!packet}
            onClick={() => packet && send(outerPacket(packet))}
          >
            Send this packet
          </button>
          {inner && (
            <button type="button" onClick={() => send(inner)}>
              Send its inner packet
            </button>
          )}
          <button type="button" onClick={replay}>
            Replay the capture
          </button>
          {last === null && (
            <span class="hint">
              This is a fragment, and none of the next {MOST_SEARCHED} packets completes its datagram.
            </span>
          )}
        </div>
      </Refusals>
    </Panel>
  );
}
