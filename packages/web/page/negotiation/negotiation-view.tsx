import './negotiation.css';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath, queryString } from '../api/client.ts';
import { localSite, type SitePair, type Testbed } from '../api/testbed.ts';
import type { ControlMessageReport, Journey, PlaneName, SiteView } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-loaded.ts';
import { amend, linkTo, type ViewProps } from '../shell/route.ts';
import { withPlaneBack } from '../topology/plane-order.ts';
import { useSettings } from '../topology/use-settings.ts';
import { Checkbox, Select } from '../ui/controls.tsx';
import { Panel, PlaneChip, SiteName } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { routeIn, withReceiver } from '../ui/route-fields.tsx';
import { Empty, Gone } from '../ui/states.tsx';
import { AcceptedPlanes } from './accepted-planes.tsx';
import { MappingTable } from './mapping-table.tsx';
import { MessagePanel } from './message-panel.tsx';
import { Sequence } from './sequence.tsx';

const INTERVAL_MS = 1000;

/** What passed among the two sites and the map-server, oldest first. */
function useMessages({ from, to }: SitePair, probes: boolean): ControlMessageReport[] {
  const lists = [from, to].map((site) =>
    usePolled<{ messages: ControlMessageReport[] }>(
      apiPath('control-messages') + queryString({ site, probes: String(probes) }),
      INTERVAL_MS,
    ),
  );
  const isDrawn = ({ site, address }: ControlMessageReport['from']): boolean =>
    address === undefined || site === from || site === to;
  const heard = lists
    .flatMap(({ value }) => value?.messages ?? [])
    .filter((each) => isDrawn(each.from) && isDrawn(each.to));
  return [...new Map(heard.map((message) => [message.id, message])).values()].sort((a, b) => a.id - b.id);
}

/** By site, the order of its planes when one was last unticked, so that ticking it again restores its place. */
const formerOrders = new Map<string, readonly PlaneName[]>();

interface ProvocationsProps {
  readonly testbed: Testbed;
  readonly pair: SitePair;
  readonly receiver: SiteView;
}

/** Ways to make the two negotiate. */
function Provocations({ testbed, pair, receiver }: ProvocationsProps): VNode {
  const [journey, setJourney] = useState<Journey>();
  const sending = useAction('queue');
  const {
    value: { planes },
    set,
    action,
  } = useSettings(apiPath('sites', receiver.name), receiver);
  const send = (): unknown =>
    sending.run(() => api.post<Journey>(apiPath('packets'), pair), { after: setJourney });
  const toggle = async (name: PlaneName, isOn: boolean): Promise<void> => {
    const former = formerOrders.get(receiver.name) ?? [];
    const unticked = former.filter((plane) => !planes.includes(plane));
    const order = unticked.reduce((all, plane) => withPlaneBack(all, plane, former), planes);
    formerOrders.set(receiver.name, order);
    await set(
      ['planes'],
      isOn ? withPlaneBack(planes, name, order) : planes.filter((plane) => plane !== name),
    );
    send();
  };
  return (
    <>
      <p class="row">
        <button type="button" class="primary" aria-busy={sending.isBusy} onClick={send}>
          Send a packet
        </button>
        {journey ? (
          <output>
            <a href={linkTo('journey', { id: journey.id, ...pair })}>
              {journey.reason ? `Dropped: ${journey.reason}` : 'Delivered on'}
            </a>{' '}
            {journey.plane && <PlaneChip planes={testbed.planes} name={journey.plane} />}
          </output>
        ) : (
          <span class="hint">
            The first one asks the map-server. After that, the sender hears of each change.
          </span>
        )}
      </p>
      <Refusals of={sending} />
      <Refusals of={action}>
        <AcceptedPlanes all={testbed.planes} site={receiver.name} accepted={planes} onToggle={toggle} />
      </Refusals>
    </>
  );
}

export function NegotiationView({ testbed, query }: ViewProps): VNode {
  const { from, to } = withReceiver(routeIn(query, testbed), testbed);
  const pair = { from, to };
  const receiver = localSite(testbed, to);
  const gone = [from, to].find((name) => !localSite(testbed, name));
  const probes = query.has('probes');
  const chosen = query.has('message') ? Number(query.get('message')) : undefined;
  const messages = useMessages(pair, probes);
  const detail = useRevealed<HTMLDivElement>(chosen ?? false);
  const choose = (sites: Partial<SitePair>): void => amend({ ...pair, ...sites, message: undefined });
  const names = testbed.localSites.map(({ name }) => [name, name] as const);

  return (
    <div class="negotiation-view">
      <div class="panel padded stack">
        <div class="form-row">
          <Select
            label="From"
            options={names}
            value={pair.from}
            onChange={(name) => choose({ from: name })}
          />
          <Select label="To" options={names} value={pair.to} onChange={(name) => choose({ to: name })} />
          <p class="muted lead">
            Each site registers the planes that it accepts. A sender looks them up, and takes the first of its
            own that is among them.
          </p>
        </div>
        {receiver && gone === undefined ? (
          <Provocations key={JSON.stringify(pair)} testbed={testbed} pair={pair} receiver={receiver} />
        ) : (
          <Gone what="site">
            The testbed runs no site named <SiteName name={gone ?? to} />. Choose another above.
          </Gone>
        )}
      </div>
      <Panel
        title="Control messages"
        hint="Choose one to open it"
        tools={
          <Checkbox
            label="Probes too"
            value={probes}
            onChange={(isOn) => amend({ probes: isOn ? 'on' : undefined })}
          />
        }
      >
        {messages.length === 0 ? (
          <Empty title="None yet">Send a packet, or change what the receiver accepts.</Empty>
        ) : (
          <Sequence
            key={JSON.stringify(pair)}
            messages={messages}
            sites={[...new Set([pair.from, pair.to])]}
            chosen={chosen}
            onChoose={(message) => amend({ message })}
          />
        )}
      </Panel>
      <MappingTable planes={testbed.planes} />
      <div class="message" ref={detail}>
        {chosen !== undefined && <MessagePanel id={chosen} planes={testbed.planes} />}
      </div>
    </div>
  );
}
