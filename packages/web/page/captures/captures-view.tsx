import './captures.css';
import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { CaptureBrief, ComparisonBrief, ReplayReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-loaded.ts';
import type { ViewProps } from '../shell/route.ts';
import { Panel } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { CapturePage } from './capture-page.tsx';
import { CaptureTable, ComparisonTable } from './capture-table.tsx';
import { ComparisonPage } from './comparison-page.tsx';
import { IntakePanel } from './intake-panel.tsx';
import { ReplayTable } from './replay-table.tsx';

const INTERVAL_MS = 1000;

function useStored<Item>(kind: string): readonly Item[] {
  return usePolled<Record<string, Item[]>>(apiPath(kind), INTERVAL_MS).value?.[kind] ?? [];
}

function Overview({ testbed }: ViewProps): VNode {
  const captures = useStored<CaptureBrief>('captures');
  const comparisons = useStored<ComparisonBrief>('comparisons');
  const replays = useStored<ReplayReport>('replays');
  const deleting = useAction();
  return (
    <>
      <IntakePanel packetsRead={captures.find(({ state }) => state === 'running')?.packets ?? 0} />
      <Refusals of={deleting} />
      {captures.length > 0 && <CaptureTable captures={captures} deleting={deleting} />}
      {comparisons.length > 0 && <ComparisonTable comparisons={comparisons} deleting={deleting} />}
      {replays.length > 0 && (
        <Panel title="Replays">
          <ReplayTable replays={replays} planes={testbed.planes} deleting={deleting} />
        </Panel>
      )}
    </>
  );
}

export function CapturesView(props: ViewProps): VNode {
  const [id, comparison] = [props.query.get('id'), props.query.get('comparison')];
  if (comparison !== null) return <ComparisonPage key={comparison} id={comparison} {...props} />;
  return id === null ? <Overview {...props} /> : <CapturePage key={id} id={id} {...props} />;
}
