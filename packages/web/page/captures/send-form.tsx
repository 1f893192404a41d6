import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath, queryString } from '../api/client.ts';
import { startingPair, type Testbed } from '../api/testbed.ts';
import type { CapturedPacket, Layer, ReplayReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { rolesOf } from '../journey/anatomy.ts';
import { showJourney } from '../journey/journey-view.tsx';
import { goTo } from '../shell/route.ts';
import { Panel } from '../ui/parts.tsx';
import { type PacketRoute, RouteFields } from '../ui/route-fields.tsx';
import { Refusal } from '../ui/states.tsx';

interface SendProps {
  readonly testbed: Testbed;
  readonly captureId: string;
  readonly packet: CapturedPacket | undefined;
}

const isIp = ({ name }: Layer): boolean => name === 'ipv4' || name === 'ipv6';

/** From an IP header to the end of what it carries. Without one, the frame. */
function bytesFrom({ hex, layers }: CapturedPacket, ip: Layer | undefined): object {
  const end = layers.find(({ name }) => name === 'trailer')?.offset ?? hex.length / 2;
  return ip ? { link: 'ip', hex: hex.slice(2 * ip.offset, 2 * end) } : { hex };
}

export function SendForm({ testbed, captureId, packet }: SendProps): VNode {
  const [route, setRoute] = useState<PacketRoute>(() => startingPair(testbed));
  const { busy, error, run } = useAction<void>();
  const layers = packet?.layers ?? [];
  const roles = rolesOf(layers, packet?.planes ?? []);
  const tunnel = roles.indexOf('tunnel');
  const inner = tunnel < 0 ? undefined : layers.slice(tunnel).find(isIp);

  const send = (ip: Layer | undefined): void =>
    packet && run(() => showJourney(apiPath('packets'), { ...route, ...bytesFrom(packet, ip) }));
  const replay = (): void =>
    run(async () => {
      const path = apiPath('captures', captureId, 'replay') + queryString(route);
      const { id, verdicts } = await api.post<ReplayReport>(path, {});
      goTo('captures', verdicts ? { id } : {});
    });

  return (
    <Panel title="Send through the testbed" tools={busy && <output class="hint">Sending…</output>}>
      <div class="padded form-row">
        <RouteFields
          testbed={testbed}
          route={route}
          byAddress
          onChange={(changes) => setRoute({ ...route, ...changes })}
        />
        <button
          type="button"
          class="primary"
          disabled={busy || !packet}
          onClick={() => send(layers.find(isIp))}
        >
          Send this packet
        </button>
        {inner && (
          <button type="button" disabled={busy} onClick={() => send(inner)}>
            Send its inner packet
          </button>
        )}
        <button type="button" disabled={busy} onClick={replay}>
          Replay the capture
        </button>
      </div>
      <Refusal error={error} />
    </Panel>
  );
}
