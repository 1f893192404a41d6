import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import type { Journey, PacketRequest } from '../api/types.ts';
import { type Action, useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-loaded.ts';
import { amend, goTo, linkTo, type ViewProps } from '../shell/route.ts';
import { Segmented } from '../ui/controls.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { routeIn, routeQuery } from '../ui/route-fields.tsx';
import { Empty, Loading, Pending } from '../ui/states.tsx';
import { Composer } from './composer.tsx';
import { JourneyPanel } from './journey-panel.tsx';

/** Posts `request`, and goes to the address of the journey that comes back. */
export function sendOnJourney(
  action: Action,
  request: PacketRequest,
  path = apiPath('packets'),
): Promise<void> {
  return action.run(() => api.post<Journey>(path, request), {
    after: ({ id, to }) =>
      goTo('journey', { id, ...routeQuery({ ...request, to: 'to' in request ? request.to : to }) }),
  });
}

/** A journey that the console has kept, or one of several that were pasted together. */
function KeptJourney({ testbed, query, id }: ViewProps & { readonly id: string }): VNode {
  const { value: first, error } = usePolled<Journey>(apiPath('packets', id));
  if (first === undefined) return <Pending what="journey" error={error} />;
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
            onChange={(packet) => amend({ packet })}
          />
        </div>
      )}
      <JourneyPanel key={journey.id} journey={journey} planes={testbed.planes} />
    </>
  );
}

export function JourneyView({ testbed, query }: ViewProps): VNode {
  const action = useAction();
  const id = query.get('id');
  useEffect(() => action.dismiss(), [id]);

  return (
    <>
      <Refusals of={action}>
        <Composer
          testbed={testbed}
          route={routeIn(query, testbed)}
          onSend={(request) => sendOnJourney(action, request)}
        />
      </Refusals>
      <div class="stack" aria-busy={action.isBusy}>
        {id !== null && action.faults.length > 0 && (
          <p class="muted">Nothing new was sent. This is the earlier packet.</p>
        )}
        {id !== null && <KeptJourney testbed={testbed} query={query} id={id} />}
        {id === null && action.isBusy && <Loading>The packet is on its way…</Loading>}
        {id === null && !action.isBusy && (
          <Empty title="No packet yet">
            Send one to see its bytes at every hop, what changed, and who summed what. Or let a{' '}
            <a href={linkTo('scenarios')}>scenario</a> pick the packets.
          </Empty>
        )}
      </div>
    </>
  );
}
