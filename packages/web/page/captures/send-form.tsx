import type { VNode } from 'preact';
import { api, apiPath, queryString } from '../api/client.ts';
import type { Testbed } from '../api/testbed.ts';
import type { CapturedPacket, ReplayReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { sendOnJourney } from '../journey/journey-view.tsx';
import { goTo } from '../shell/route.ts';
import { Panel } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { type PacketRoute, RouteFields } from '../ui/route-fields.tsx';
import { innerPacket, isFragment, outerPacket, type Sendable } from './sendable.ts';

interface SendProps {
  readonly testbed: Testbed;
  readonly route: PacketRoute;
  readonly captureId: string;
  readonly packet: CapturedPacket | undefined;
}

export function SendForm({ testbed, route, captureId, packet }: SendProps): VNode {
  const action = useAction();
  const inner = packet && innerPacket(packet);
  const send = (bytes: Sendable): unknown => sendOnJourney(action, { ...route, ...bytes });
  const replay = (): unknown =>
    action.run(() => api.post<ReplayReport>(apiPath('captures', captureId, 'replay') + queryString(route)), {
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
          {packet && packet.completes.length === 0 && isFragment(packet) && (
            <span class="hint">
              This is a fragment. To send what the datagram carries, choose the fragment that completes it.
            </span>
          )}
        </div>
      </Refusals>
    </Panel>
  );
}
