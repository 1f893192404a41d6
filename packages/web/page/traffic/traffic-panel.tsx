import type { VNode } from 'preact';
import { api, apiPath } from '../api/client.ts';
import type { SitePair, Testbed } from '../api/testbed.ts';
import type { FlowReport, Plane } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-polled.ts';
import { linkTo } from '../shell/route.ts';
import { formatCount, formatMs } from '../ui/format.ts';
import { Panel, PlaneChips, ReasonCounts, Route } from '../ui/parts.tsx';
import { Refusal } from '../ui/states.tsx';
import { FlowForm } from './flow-form.tsx';

const INTERVAL_MS = 1000;
const ENDED_FLOWS_SHOWN = 3;

interface FlowRowProps {
  readonly flow: FlowReport;
  readonly planes: readonly Plane[];
  onStop(): void;
}

function FlowRow({ flow, planes, onStop }: FlowRowProps): VNode {
  const isRunning = flow.state === 'running';
  return (
    <tr>
      <td>
        <a class="plain" href={linkTo('topology', { site: flow.from, peer: flow.to })}>
          <Route from={flow.from} to={flow.to} />
        </a>
      </td>
      <td data-label="Carried on">
        <PlaneChips planes={planes} counts={flow.planes} />
      </td>
      <td data-label="Offered" class="number">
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
      </td>
      <td data-label="State" class="number">
        <span class="muted">
          {isRunning ? `${formatCount(flow.seconds)} of ${formatCount(flow.duration)} s ` : flow.state}
        </span>
        {isRunning && (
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
  pair,
}: {
  readonly testbed: Testbed;
  readonly pair: SitePair;
}): VNode {
  const list = usePolled<{ flows: FlowReport[] }>(apiPath('flows'), INTERVAL_MS);
  const { error, run } = useAction<void>();
  const flows = list.value?.flows ?? [];
  const shown = [
    ...flows.filter(({ state }) => state === 'running'),
    ...flows.filter(({ state }) => state !== 'running').slice(0, ENDED_FLOWS_SHOWN),
  ];

  return (
    <Panel title="Traffic">
      <FlowForm
        testbed={testbed}
        pair={pair}
        onStart={(request) => run(() => api.post(apiPath('flows'), request).then(list.refresh))}
      />
      <Refusal error={error} />
      {shown.length > 0 && (
        <div class="scrolls">
          <table class="table cards" aria-label="Flows">
            <thead>
              <tr>
                <th>Flow</th>
                <th>Carried on</th>
                <th class="number">Offered</th>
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
                  planes={testbed.planes}
                  onStop={() => run(() => api.delete(apiPath('flows', flow.id)).then(list.refresh))}
                />
              ))}
            </tbody>
          </table>
        </div>
      )}
    </Panel>
  );
}
