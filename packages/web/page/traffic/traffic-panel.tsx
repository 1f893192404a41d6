import type { VNode } from 'preact';
import { api, apiPath } from '../api/client.ts';
import { localSite, type SitePair, type Testbed } from '../api/testbed.ts';
import type { FlowReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-loaded.ts';
import { linkTo, type ViewProps } from '../shell/route.ts';
import { formatCount, formatMs } from '../ui/format.ts';
import { Caveats, Panel, PlaneChips, ReasonCounts, Route } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { routeIn, withReceiver } from '../ui/route-fields.tsx';
import { FlowForm } from './flow-form.tsx';

const INTERVAL_MS = 1000;
const ENDED_FLOWS_SHOWN = 3;

const endOf = ({ startedAt, seconds }: FlowReport): number => Date.parse(startedAt) + 1000 * seconds;

function stateOf({ state, from, to, seconds, duration }: FlowReport, testbed: Testbed): string {
  if (state === 'running') return `${formatCount(seconds)} of ${formatCount(duration)} s `;
  const isOrphan = [from, to].some((name) => !localSite(testbed, name));
  return state === 'stopped' && isOrphan ? 'stopped: its site was removed' : state;
}

interface FlowRowProps {
  readonly flow: FlowReport;
  readonly testbed: Testbed;
  onStop(): void;
}

function FlowRow({ flow, testbed, onStop }: FlowRowProps): VNode {
  return (
    <tr>
      <td>
        <a class="plain" href={linkTo('topology', { site: flow.from, peer: flow.to })}>
          <Route from={flow.from} to={flow.to} />
        </a>
      </td>
      <td data-label="Carried on">
        <PlaneChips planes={testbed.planes} counts={flow.planes} />
      </td>
      <td data-label="Packets offered" class="number">
        {formatCount(flow.offered)}
      </td>
      <td data-label="Delivered" class="number">
        {formatCount(flow.delivered)}
      </td>
      <td data-label="Dropped">
        <ReasonCounts
          counts={{ ...flow.drops, ...(flow.corrupt > 0 && { 'arrived corrupt': flow.corrupt }) }}
        />
      </td>
      <td data-label="Latency, p99" class="number">
        {flow.delivered > 0 ? formatMs(flow.latency.p99) : '–'}
        {!flow.timing.trusted && <span class="warn toned"> (not trusted)</span>}
      </td>
      <td data-label="State" class="number">
        <span class="muted">{stateOf(flow, testbed)}</span>
        {flow.state === 'running' && (
          <button type="button" class="small" onClick={onStop}>
            Stop
          </button>
        )}
      </td>
    </tr>
  );
}

/** Starts generated traffic, and lists what is running and what ended last. */
export function TrafficPanel({
  testbed,
  query,
  pair,
}: ViewProps & { readonly pair?: SitePair | undefined }): VNode {
  const flows = usePolled<{ flows: FlowReport[] }>(apiPath('flows'), INTERVAL_MS).value?.flows ?? [];
  const stopping = useAction('queue');
  const ended = flows.filter(({ state }) => state !== 'running').sort((a, b) => endOf(b) - endOf(a));
  const shown = [...flows.filter(({ state }) => state === 'running'), ...ended.slice(0, ENDED_FLOWS_SHOWN)];

  return (
    <Panel title="Traffic">
      <FlowForm testbed={testbed} route={withReceiver(routeIn(query, testbed, pair), testbed)} />
      <Refusals of={stopping} />
      {shown.length > 0 && (
        <div class="scrolls">
          <table class="table cards" aria-label="Flows">
            <thead>
              <tr>
                <th>Flow</th>
                <th>Carried on</th>
                <th class="number">Packets offered</th>
                <th class="number">Delivered</th>
                <th>Dropped</th>
                <th class="number">Latency, p99</th>
                <th class="number">State</th>
              </tr>
            </thead>
            <tbody>
              {shown.map((flow) => (
                <FlowRow
                  key={flow.id}
                  flow={flow}
                  testbed={testbed}
                  onStop={() => stopping.run(() => api.delete(apiPath('flows', flow.id)))}
                />
              ))}
            </tbody>
          </table>
        </div>
      )}
      <Caveats notices={shown.flatMap(({ notices }) => notices)} />
    </Panel>
  );
}
