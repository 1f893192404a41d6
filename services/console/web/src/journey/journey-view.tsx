import type { VNode } from 'preact';
import { api, apiPath } from '../api/client.ts';
import { startingPair } from '../api/testbed.ts';
import type { Journey, PacketRequest } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { linkTo, type ViewProps } from '../shell/route.ts';
import { keptState } from '../ui/kept-state.ts';
import type { PacketRoute } from '../ui/route-fields.tsx';
import { Empty, Loading, Refusal } from '../ui/states.tsx';
import { Composer } from './composer.tsx';
import { JourneyPanel } from './journey-panel.tsx';

const useLastRoute = keptState<PacketRoute | undefined>(undefined);

export function JourneyView({ testbed, query }: ViewProps): VNode {
  const { busy, result: journey, error, run } = useAction<Journey>();
  const [lastRoute, setLastRoute] = useLastRoute();
  const send = (request: PacketRequest): void => {
    const { from, to, plane } = request;
    setLastRoute({ from, to, plane });
    run(() => api.post(apiPath('packets'), request));
  };
  const canResume = !query.has('from') && testbed.localSites.some(({ name }) => name === lastRoute?.from);
  const startingRoute = canResume && lastRoute ? lastRoute : startingPair(testbed, query);

  return (
    <>
      <Composer key={String(query)} testbed={testbed} startingRoute={startingRoute} onSend={send} />
      <Refusal error={error} />
      <div aria-busy={busy}>
        {journey && <JourneyPanel key={journey.id} journey={journey} planes={testbed.planes} />}
        {!journey && busy && <Loading>The packet is on its way…</Loading>}
        {!journey && !busy && (
          <Empty title="No packet yet">
            Send one to see its bytes at every hop, what changed, and who summed what. Or let a{' '}
            <a href={linkTo('scenarios')}>scenario</a> pick the packets.
          </Empty>
        )}
      </div>
    </>
  );
}
