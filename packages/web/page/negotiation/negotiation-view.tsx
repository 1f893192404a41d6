import './negotiation.css';
import type { VNode } from 'preact';
import { api, apiPath, queryString } from '../api/client.ts';
import { type SitePair, startingPair, type Testbed } from '../api/testbed.ts';
import type { ControlMessageReport, Journey, PlaneName } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-polled.ts';
import { goTo, linkTo, type ViewProps } from '../shell/route.ts';
import { Checkbox, Select } from '../ui/controls.tsx';
import { Panel, PlaneChip, SiteName } from '../ui/parts.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { Empty, Refusal } from '../ui/states.tsx';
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

/** Ways to make the two negotiate. */
function Provocations({ testbed, pair }: { readonly testbed: Testbed; readonly pair: SitePair }): VNode {
  const { result: journey, error, run } = useAction<Journey>();
  const receiver = testbed.localSites.find(({ name }) => name === pair.to);
  const send = (): Promise<Journey> => api.post(apiPath('packets'), pair);
  const toggle = (name: PlaneName, isOn: boolean): void =>
    run(async () => {
      const others = receiver?.planes.filter((plane) => plane !== name) ?? [];
      await api.patch(apiPath('sites', pair.to), { planes: isOn ? [...others, name] : others });
      await testbed.refresh();
      return send();
    });
  return (
    <>
      <p class="row">
        <button type="button" class="primary" onClick={() => run(send)}>
          Send a packet
        </button>
        {journey ? (
          <output>
            <a href={linkTo('journey', { id: journey.id })}>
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
      <fieldset class="row accepted" aria-label="Planes that the receiver accepts">
        <span class="hint">
          <SiteName name={pair.to} /> accepts
        </span>
        {testbed.planes.map(({ name }) => (
          <Checkbox
            key={name}
            label={name}
            value={receiver?.planes.includes(name) ?? false}
            onChange={(isOn) => toggle(name, isOn)}
          />
        ))}
      </fieldset>
      <Refusal error={error} />
    </>
  );
}

export function NegotiationView({ testbed, query }: ViewProps): VNode {
  const pair = startingPair(testbed, query);
  const probes = query.has('probes');
  const chosen = query.has('message') ? Number(query.get('message')) : undefined;
  const messages = useMessages(pair, probes);
  const detail = useRevealed<HTMLDivElement>(chosen ?? false);
  const go = (changes: object): void => goTo('negotiation', { ...Object.fromEntries(query), ...changes });
  const names = testbed.localSites.map(({ name }) => [name, name] as const);

  return (
    <div class="negotiation-view">
      <div class="panel padded stack">
        <div class="form-row">
          <Select label="From" options={names} value={pair.from} onChange={(from) => go({ from })} />
          <Select label="To" options={names} value={pair.to} onChange={(to) => go({ to })} />
          <p class="muted lead">
            Each site registers the planes that it accepts. A sender looks them up, and takes the first of its
            own that is among them.
          </p>
        </div>
        <Provocations key={JSON.stringify(pair)} testbed={testbed} pair={pair} />
      </div>
      <Panel
        title="Control messages"
        hint="Choose one to open it"
        tools={
          <Checkbox
            label="Probes too"
            value={probes}
            onChange={(isOn) => go({ probes: isOn ? 'on' : undefined })}
          />
        }
      >
        {messages.length === 0 ? (
          <Empty title="None yet">Send a packet, or change what the receiver accepts.</Empty>
        ) : (
          <Sequence
            messages={messages}
            sites={[...new Set([pair.from, pair.to])]}
            chosen={chosen}
            onChoose={(message) => go({ message })}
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
