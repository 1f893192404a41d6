import type { VNode } from 'preact';
import { api, apiPath } from '../api/client.ts';
import { startingPair, type Testbed } from '../api/testbed.ts';
import type { Journey, PacketRequest } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-polled.ts';
import { goTo, linkTo, type ViewProps } from '../shell/route.ts';
import { Segmented } from '../ui/controls.tsx';
import { keptState } from '../ui/kept-state.ts';
import type { PacketRoute } from '../ui/route-fields.tsx';
import { Empty, Loading, Pending, Refusal } from '../ui/states.tsx';
import { Composer } from './composer.tsx';
import { JourneyPanel } from './journey-panel.tsx';

const useLastRoute = keptState<PacketRoute | undefined>(undefined);

/** Goes to the address of the journey that `path` answers with. */
export async function showJourney(path: string, request: object): Promise<void> {
  const { id, from, to } = await api.post<Journey>(path, request);
  goTo('journey', { id, from, to });
}

/** A journey that the console has kept, or one of several that were pasted together. */
function KeptJourney({
  testbed,
  query,
  id,
}: {
  readonly testbed: Testbed;
  readonly query: URLSearchParams;
  readonly id: string;
}): VNode {
  const { value: first, error } = usePolled<Journey>(apiPath('packets', id));
  if (first === undefined) return <Pending what="the journey" error={error} />;
  const journeys = [first, ...(first.more ?? [])];
  const number = Number(query.get('packet') ?? 1);
  const journey = journeys[number - 1] ?? first;
  const labelOf = ({ outcome, verdict }: Journey, index: number): string =>
    `${index + 1}${outcome === 'dropped' ? ' dropped' : verdict === 'bad' ? ' bad' : ''}`;
  return (
    <>
      {journeys.length > 1 && (
        <div class="row">
          <span>{journeys.length} packets were sent</span>
          <Segmented
            label="Pasted packets"
            options={journeys.map((each, index) => [index + 1, labelOf(each, index)])}
            value={number}
            onChange={(packet) => goTo('journey', { ...Object.fromEntries(query), packet })}
          />
        </div>
      )}
      <JourneyPanel key={journey.id} journey={journey} planes={testbed.planes} />
    </>
  );
}

export function JourneyView({ testbed, query }: ViewProps): VNode {
  const { busy, error, run } = useAction<void>();
  const [lastRoute, setLastRoute] = useLastRoute();
  const id = query.get('id');
  const send = (request: PacketRequest): void => {
    const { from, to, plane } = request;
    setLastRoute({ from, to, plane });
    run(() => showJourney(apiPath('packets'), request));
  };
  const namesOtherSites = query.has('from') && (id === null || query.get('from') !== lastRoute?.from);
  const canResume = !namesOtherSites && testbed.localSites.some(({ name }) => name === lastRoute?.from);
  const startingRoute = canResume && lastRoute ? lastRoute : startingPair(testbed, query);

  return (
    <>
      <Composer testbed={testbed} startingRoute={startingRoute} onSend={send} />
      <Refusal error={error} />
      <div class="stack" aria-busy={busy}>
        {id !== null && !error && <KeptJourney testbed={testbed} query={query} id={id} />}
        {id === null && busy && <Loading>The packet is on its way…</Loading>}
        {id === null && !busy && (
          <Empty title="No packet yet">
            Send one to see its bytes at every hop, what changed, and who summed what. Or let a{' '}
            <a href={linkTo('scenarios')}>scenario</a> pick the packets.
          </Empty>
        )}
      </div>
    </>
  );
}
