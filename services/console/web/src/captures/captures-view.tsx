import './captures.css';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath, queryString } from '../api/client.ts';
import { startingPair } from '../api/testbed.ts';
import type { ReplayReport } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-polled.ts';
import type { ViewProps } from '../shell/route.ts';
import { submitting } from '../ui/controls.tsx';
import { Panel } from '../ui/parts.tsx';
import { type PacketRoute, RouteFields } from '../ui/route-fields.tsx';
import { Empty, Pending, Refusal } from '../ui/states.tsx';
import { DropZone } from './drop-zone.tsx';
import { ReplayTable } from './replay-table.tsx';

const INTERVAL_MS = 1000;

/** By replay id. The API knows no file names, so they last as long as the page does. */
const fileNames = new Map<string, string>();

async function replayFile(file: File, route: PacketRoute): Promise<void> {
  const { id } = await api.upload<ReplayReport>(apiPath('replays') + queryString(route), file);
  fileNames.set(id, file.name);
}

export function CapturesView({ testbed }: ViewProps): VNode {
  const [route, setRoute] = useState<PacketRoute>(() => startingPair(testbed));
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
            <RouteFields
              testbed={testbed}
              route={route}
              byAddress
              onChange={(changes) => setRoute({ ...route, ...changes })}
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
