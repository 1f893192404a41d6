import type { VNode } from 'preact';
import type { CaptureBrief } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { formatClock, formatCount } from '../ui/format.ts';
import { Panel } from '../ui/parts.tsx';
import { VerdictCounts } from './verdicts.tsx';

interface TableProps {
  readonly captures: readonly CaptureBrief[];
  onRemove(id: string): void;
}

export const captureName = ({ name }: { readonly name?: string | undefined }): string =>
  name || 'Unnamed capture';

export function CaptureTable({ captures, onRemove }: TableProps): VNode {
  return (
    <Panel title="Stored captures">
      <table class="table cards">
        <thead>
          <tr>
            <th>Capture</th>
            <th class="number">Packets</th>
            <th>Verdicts</th>
            <td />
          </tr>
        </thead>
        <tbody>
          {captures.map((capture) => (
            <tr key={capture.id}>
              <td class="file-name">
                <span class="muted">{formatClock(new Date(capture.startedAt))}</span>{' '}
                <a href={linkTo('captures', { id: capture.id })}>
                  <bdi>{captureName(capture)}</bdi>
                </a>
              </td>
              <td data-label="Packets" class="number">
                {formatCount(capture.packets)}
              </td>
              <td data-label="Verdicts">
                <VerdictCounts counts={capture.verdicts} />
              </td>
              <td class="number">
                {capture.state === 'running' ? (
                  <span class="muted">reading…</span>
                ) : (
                  <button type="button" class="quiet" onClick={() => onRemove(capture.id)}>
                    Delete
                  </button>
                )}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </Panel>
  );
}
