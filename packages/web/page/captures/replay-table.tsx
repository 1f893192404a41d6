import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { Plane, ReplayReport } from '../api/types.ts';
import type { Action } from '../api/use-action.ts';
import { counted, formatClock, formatCount } from '../ui/format.ts';
import { PlaneChips, ReasonCounts, Route } from '../ui/parts.tsx';
import { CaptureLink, captureName, DeleteButton, ExpiryCell } from './stored.tsx';
import { VerdictCounts } from './verdicts.tsx';

interface TableProps {
  readonly planes: readonly Plane[];
  /** Given in the list of all replays. */
  readonly deleting?: Action | undefined;
}

function Download({
  replay,
  name,
}: {
  readonly replay: ReplayReport;
  readonly name: keyof ReplayReport['results'];
}): VNode {
  const { packets, complete } = replay.results[name];
  return (
    <a
      class="button"
      href={apiPath('replays', replay.id, `${name}.pcap`)}
      download={`${name}.pcap`}
      title={counted(packets, 'packet')}
    >
      {name}.pcap{!complete && <span class="warn toned"> (cut short)</span>}
    </a>
  );
}

function ReplayRow({ replay, planes, deleting }: TableProps & { readonly replay: ReplayReport }): VNode {
  return (
    <tr>
      <td class="file-name">
        <span class="muted">{formatClock(new Date(replay.startedAt))}</span>{' '}
        {replay.verdicts && deleting ? <CaptureLink capture={replay} /> : <bdi>{captureName(replay)}</bdi>}
        {replay.warnings.map((warning) => (
          <p key={warning} class="warn toned">
            {warning}
          </p>
        ))}
      </td>
      <td data-label="Sites">
        <Route from={replay.from} to={replay.to} />
      </td>
      <td data-label="Carried on">
        <PlaneChips planes={planes} counts={replay.planes} />
      </td>
      <td data-label="Packets read" class="number">
        {formatCount(replay.read)}
      </td>
      <td data-label="Delivered" class="number">
        {formatCount(replay.delivered)}
      </td>
      <td data-label="Checksums on arrival">
        {replay.arrivedVerdicts ? (
          <VerdictCounts counts={replay.arrivedVerdicts} />
        ) : (
          <span class="muted">not judged yet</span>
        )}
      </td>
      <td data-label="Dropped">
        <ReasonCounts counts={replay.dropped} />
      </td>
      <td data-label="Skipped">
        <ReasonCounts counts={replay.skipped} />
      </td>
      <ExpiryCell expiresAt={replay.expiresAt} />
      <td class="number">
        {replay.state === 'running' ? (
          <span class="muted">running…</span>
        ) : (
          <>
            <Download replay={replay} name="wire" /> <Download replay={replay} name="delivered" />{' '}
            {deleting && (
              <DeleteButton
                action={deleting}
                kind="replays"
                id={replay.id}
                what={`the replay of ${captureName(replay)}`}
              />
            )}
          </>
        )}
      </td>
    </tr>
  );
}

export function ReplayTable({
  replays,
  ...rest
}: TableProps & { readonly replays: readonly ReplayReport[] }): VNode {
  return (
    <div class="scrolls">
      <table class="table cards">
        <thead>
          <tr>
            <th>Replay</th>
            <th>Sites</th>
            <th>Carried on</th>
            <th class="number">Packets read</th>
            <th class="number">Delivered</th>
            <th>Checksums on arrival</th>
            <th>Dropped</th>
            <th>Skipped</th>
            <th class="number">Kept until</th>
            <th class="number">Download</th>
          </tr>
        </thead>
        <tbody>
          {replays.map((replay) => (
            <ReplayRow key={replay.id} replay={replay} {...rest} />
          ))}
        </tbody>
      </table>
    </div>
  );
}
