import './captures.css';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath, queryString } from '../api/client.ts';
import { startingPair } from '../api/testbed.ts';
import type { ReplayReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-polled.ts';
import type { ViewProps } from '../shell/route.ts';
import { destinationOptions, planeOptions, Select, siteOptions, submitting } from '../ui/controls.tsx';
import { Panel } from '../ui/parts.tsx';
import { Empty, Pending, Refusal } from '../ui/states.tsx';
import { DropZone } from './drop-zone.tsx';
import { ReplayTable } from './replay-table.tsx';

const INTERVAL_MS = 1000;

type ReplayRoute = Pick<ReplayReport, 'from' | 'to' | 'plane'>;

/** By replay id. The API knows no file names, so they last as long as the page does. */
const fileNames = new Map<string, string>();

async function replayFile(file: File, route: ReplayRoute): Promise<void> {
  const { id } = await api.upload<ReplayReport>(apiPath('replays') + queryString(route), file);
  fileNames.set(id, file.name);
}

export function CapturesView({ testbed }: ViewProps): VNode {
  const [route, setRoute] = useState<ReplayRoute>(() => startingPair(testbed));
  const [file, setFile] = useState<File>();
  const list = usePolled<{ replays: ReplayReport[] }>(apiPath('replays'), INTERVAL_MS);
  const upload = useAction<void>();
  const removal = useAction<void>();
  const replays = list.value?.replays;

  const replay = (): void => file && upload.run(() => replayFile(file, route).then(list.refresh));
  const remove = (id: string): void =>
    removal.run(() => api.delete(apiPath('replays', id)).then(list.refresh));

  return (
    <>
      <Panel
        title="Replay a capture"
        hint="Its packets go through the tunnel. You get what crossed the wire, and what arrived."
      >
        <form class="padded stack" onSubmit={submitting(replay)}>
          <DropZone file={file} onFile={setFile} />
          <div class="form-row">
            <Select
              label="From"
              options={siteOptions(testbed)}
              value={route.from}
              onChange={(from) => setRoute({ ...route, from })}
            />
            <Select
              label="To"
              options={destinationOptions(testbed)}
              value={route.to}
              onChange={(to) => setRoute({ ...route, to })}
            />
            <Select
              label="Plane"
              options={planeOptions(testbed)}
              value={route.plane}
              onChange={(plane) => setRoute({ ...route, plane })}
            />
            <button type="submit" class="primary" disabled={file === undefined || upload.busy}>
              {upload.busy ? 'Replaying…' : 'Replay'}
            </button>
          </div>
          <Refusal error={upload.error} />
        </form>
      </Panel>
      <Panel title="Results">
        <Refusal error={removal.error} />
        {replays === undefined && <Pending what="the replays" error={list.error} />}
        {replays?.length === 0 && (
          <Empty title="No replays yet">
            Any capture will do: with a site under “To”, every packet goes there, whatever its addresses.
          </Empty>
        )}
        {replays && replays.length > 0 && (
          <ReplayTable replays={replays} fileNames={fileNames} planes={testbed.planes} onRemove={remove} />
        )}
      </Panel>
    </>
  );
}
