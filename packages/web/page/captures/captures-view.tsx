import './captures.css';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import type { CaptureBrief, ReplayReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-polled.ts';
import { goTo, type ViewProps } from '../shell/route.ts';
import { TextInput } from '../ui/controls.tsx';
import { counted } from '../ui/format.ts';
import { Panel } from '../ui/parts.tsx';
import { Loading, Refusal } from '../ui/states.tsx';
import { CapturePage } from './capture-page.tsx';
import { CaptureTable } from './capture-table.tsx';
import { ComparisonPage, showComparison } from './comparison-page.tsx';
import { DropZone } from './drop-zone.tsx';
import { ReplayTable } from './replay-table.tsx';

const INTERVAL_MS = 1000;

function upload(file: File, ports: string): Promise<CaptureBrief> {
  const query = new URLSearchParams({ name: file.name.slice(0, 256), port: ports });
  return api.upload<CaptureBrief>(`${apiPath('captures')}?${query}`, file).catch((error: Error) => {
    throw new Error(`${file.name}: ${error.message.replace(/^body: /, '')}`);
  });
}

/** One file is shown, two are compared, and more are only listed. */
async function takeFiles(files: readonly File[], ports: string): Promise<void> {
  const ids: string[] = [];
  for (const file of files) ids.push((await upload(file, ports)).id);
  const [first = '', second = ''] = ids;
  if (ids.length === 1) goTo('captures', { id: first });
  if (ids.length === 2) await showComparison(first, second);
}

function Overview({ testbed }: ViewProps): VNode {
  const [ports, setPorts] = useState('');
  const captureList = usePolled<{ captures: CaptureBrief[] }>(apiPath('captures'), INTERVAL_MS);
  const replayList = usePolled<{ replays: ReplayReport[] }>(apiPath('replays'), INTERVAL_MS);
  const intake = useAction<void>();
  const removal = useAction<unknown>();
  const [captures, replays] = [captureList.value?.captures ?? [], replayList.value?.replays ?? []];
  const running = captures.find(({ state }) => state === 'running');
  const remove = (kind: string, id: string): void =>
    removal.run(() =>
      api.delete(apiPath(kind, id)).then(() => Promise.all([captureList.refresh(), replayList.refresh()])),
    );

  return (
    <>
      <Panel title="Check a capture" hint="Which checksums are wrong, why, and what to do about it.">
        <div class="padded stack">
          {intake.busy ? (
            <Loading>{running ? `Read ${counted(running.packets, 'packet')} so far…` : 'Working…'}</Loading>
          ) : (
            <DropZone onFiles={(files) => intake.run(() => takeFiles(files, ports))} />
          )}
          <Refusal error={intake.error} />
          <div class="form-row">
            <TextInput label="Tunnel ports" placeholder="8472=vxlan" value={ports} onChange={setPorts} />
            <span class="hint">Needed only for a tunnel that is not recognised.</span>
          </div>
        </div>
      </Panel>
      <Refusal error={removal.error} />
      {captures.length > 0 && (
        <CaptureTable
          captures={captures}
          onCompare={(sent, received) => intake.run(() => showComparison(sent, received))}
          onRemove={(id) => remove('captures', id)}
        />
      )}
      {replays.length > 0 && (
        <Panel title="Replays">
          <ReplayTable replays={replays} planes={testbed.planes} onRemove={(id) => remove('replays', id)} />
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
